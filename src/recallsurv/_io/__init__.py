"""Reading surveys and saved fits."""
