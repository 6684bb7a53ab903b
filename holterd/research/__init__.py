"""Training, evaluation, the papers' studies and their data. Of the product, only commands import it."""
