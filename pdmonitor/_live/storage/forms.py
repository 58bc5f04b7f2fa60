"""The keys and positions under which a saved monitor stores its private classes.

A new key or position goes last, needs a default for older files, and takes a new format
version. docs/development.md describes the rest of the file.
"""

from pdmonitor._base.stored_forms import ByKey, ByPosition
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._live.history import History
from pdmonitor._live.series import AnnouncedAlarm, CoveredGap, Sensitivity
from pdmonitor._results.detectable_shift import Figures

GIVEN_SLOPES = ByKey(
    GivenSlopes,
    {
        "mask": "mask",
        "values": "values",
        "starts": "starts",
        "covariances": "covariances",
        "origins": "origins",
        "series": "series",
        "n_pooled": "n_pooled",
    },
)
BATCH = ByKey(
    Batch,
    {
        "m": "m",
        "horizon": "horizon",
        "series": "series",
        "start": "start",
        "episode": "episode",
        "quiet": "quiet",
        "effects": "effects",
        "slopes": "slopes",
        "slope_errors": "slope_errors",
        "aside": "aside",
        "longest_step": "longest_step",
        "trend": "trend",
    },
)
PLANNED_EPISODE = ByPosition(PlannedEpisode, ("first", "m", "episode", "quiet"))
HISTORY = ByPosition(History, ("ordinals", "values", "texts"))
ANNOUNCED = ByPosition(
    AnnouncedAlarm,
    ("ordinal", "current_ordinal", "side", "acknowledged", "restated", "doubts"),
)
COVERED = ByPosition(CoveredGap, ("checked_until", "gap", "least_move", "has_lapsed"))
FIGURES = ByPosition(
    Figures,
    (
        "m",
        "horizon",
        "deterministics",
        "regressors",
        "margin",
        "autocorrelation",
        "long_run_variance",
        "residual_scale",
        "critical_value",
        "pooled_line_se",
        "n_set_aside",
    ),
)
SENSITIVITY = ByPosition(
    Sensitivity,
    (
        "figures",
        "shift",
        "usual_shift",
        "accepted_shift",
        "tolerated_gap",
        "unit_factors",
        "clean_scale",
    ),
    nested={"figures": FIGURES},
)
