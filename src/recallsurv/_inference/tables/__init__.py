"""Tables for reports: a fit for each group, and its cells with their marks."""
