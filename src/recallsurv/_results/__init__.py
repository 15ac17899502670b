"""What every kind of fit offers, and the results that are made from fits."""
