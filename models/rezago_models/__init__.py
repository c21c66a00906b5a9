"""The statistics of Rezago: arrays and small frozen types in and out."""
