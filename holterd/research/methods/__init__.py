"""The methods of the fragmentation and fibrosis papers, for whole recordings of 2, 8 or 12 leads.

Arrays are (samples, leads). Where the papers leave a point open or misprint it: aVL is I - II / 2; a template
takes the beats that correlate 0.9 or more with the median beat; and components are paired one to one, by
absolute correlation.

>>> from simulators.synthetic import synthesize
>>> heart = synthesize(10, fs=500, leads=INDEPENDENT)
>>> templates = beat_templates(heart.samples, heart.fs, heart.leads)
>>> qrs = segment(transform(templates, "pca"), templates.fs)
>>> feature_vector(qrs, templates.fs, "stats").shape  # 8 components, 4 bands, 5 statistics
(160,)
"""

from holterd.research.methods.classifiers import (
    CLASSIFIERS,
    Merit,
    classifier,
    figures_of_merit,
    weight_intervals,
)
from holterd.research.methods.decompositions import REGIONS, Decomposition, align_vectors, by_region, ica, pca
from holterd.research.methods.features import (
    band_statistics,
    feature_vector,
    ranked_features,
    segment,
    statistics,
    transform,
)
from holterd.research.methods.measures import (
    Comparison,
    compare,
    confusion,
    dispersion,
    enhancement,
    joint_enhancement,
)
from holterd.research.methods.surrogates import Surrogate, add_surrogate, draw_surrogate
from holterd.research.methods.templates import (
    INDEPENDENT,
    Templates,
    beat_templates,
    find_peaks,
    select_beats,
    settle,
    twelve_leads,
)

__all__ = [
    "CLASSIFIERS",
    "INDEPENDENT",
    "REGIONS",
    "Comparison",
    "Decomposition",
    "Merit",
    "Surrogate",
    "Templates",
    "add_surrogate",
    "align_vectors",
    "band_statistics",
    "beat_templates",
    "by_region",
    "classifier",
    "compare",
    "confusion",
    "dispersion",
    "draw_surrogate",
    "enhancement",
    "feature_vector",
    "figures_of_merit",
    "find_peaks",
    "ica",
    "joint_enhancement",
    "pca",
    "ranked_features",
    "segment",
    "select_beats",
    "settle",
    "statistics",
    "transform",
    "twelve_leads",
    "weight_intervals",
]
