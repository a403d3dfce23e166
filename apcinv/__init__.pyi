# The public names. `__init__.py` reads this list and loads each on first use.
from . import datasets as datasets
from . import plot as plot
from .comparing.compare import compare as compare
from .comparing.pairwise import pairwise as pairwise
from .comparing.side_by_side import side_by_side as side_by_side
from .core.splines import Splines as Splines
from .data.regrouping import regroup as regroup
from .data.triangles import person_years as person_years
from .data.triangles import tabulate as tabulate
from .errors import APCError as APCError
from .errors import APCWarning as APCWarning
from .errors import DataError as DataError
from .errors import NotIdentifiedError as NotIdentifiedError
from .forecasting.backtest import backtest as backtest
from .forecasting.forecast import forecast as forecast
from .models.apc.model import APC as APC
from .models.bayes.model import BayesAPC as BayesAPC
from .models.lee_carter.model import LeeCarter as LeeCarter
from .models.statsmodels.names import name_parameters as name_parameters
from .models.statsmodels.term import apc as apc
from .reading.read import from_wide as from_wide
from .reading.read import read as read
from .reparam.apc_i import apc_i as apc_i
from .reparam.assumptions import Monotone as Monotone
from .reparam.assumptions import Slope as Slope
from .reparam.bounds import bounds as bounds
from .reparam.carstensen import carstensen as carstensen
from .reparam.detrend import detrend as detrend
from .reparam.drifts import drifts as drifts
from .reparam.heuristic import heuristic as heuristic
from .reparam.hypothesis import hypothesis as hypothesis
from .reparam.intrinsic import intrinsic as intrinsic
from .reparam.margins import marginal_effects as marginal_effects
from .reparam.margins import margins as margins
from .strata import fit_each as fit_each

__version__: str
