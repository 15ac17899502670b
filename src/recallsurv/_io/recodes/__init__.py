"""The parts of `read_dhs`. Variables and codes are those of the DHS Standard Recode Manual."""
