"""A folder for each kind of fit."""
