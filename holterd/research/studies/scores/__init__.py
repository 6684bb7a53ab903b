"""The two fragmentation papers and the fibrosis paper, on public data.

`cohorts` says what stands in for their private recordings, and `methods` what is chosen where they leave a
point open. The classifiers' settings are fixed in `fragmentation-2`, and found by a 5-fold grid search in
`fibrosis`. On two leads, II and V1, each region has a single lead, so all the fibrosis models coincide.
"""
