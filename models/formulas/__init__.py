"""From a formula's text and the data's columns to a design matrix. No text is ever run as code."""
