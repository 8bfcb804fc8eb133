# The public names. Each is imported on first use, so that `piggo --help` does not wait for torch.
from . import laws as laws, losses as losses
from .analysis.modes.measured import MeasuredMode as MeasuredMode, ModalAnalysis as ModalAnalysis
from .analysis.placement.layout import Layout as Layout
from .api import (
    calibrate as calibrate,
    check as check,
    estimate as estimate,
    expansion as expansion,
    fatigue as fatigue,
    fit as fit,
    interpolation as interpolation,
    kalman as kalman,
    modes as modes,
    place as place,
    simulate as simulate,
    validate as validate,
)
from .core.errors import (
    DivergenceError as DivergenceError,
    InputError as InputError,
    NotApplicableError as NotApplicableError,
    PiggoError as PiggoError,
    PiggoWarning as PiggoWarning,
)
from .core.estimate import (
    Estimate as Estimate,
    Estimator as Estimator,
    Gaussian as Gaussian,
    Nonlinearity as Nonlinearity,
    Verdict as Verdict,
)
from .core.fatigue import Fatigue as Fatigue
from .core.model import Model as Model
from .core.noise import NoiseSettings as NoiseSettings
from .core.options import FilterOptions as FilterOptions
from .core.record import Record as Record
from .core.structure import Channel as Channel, Structure as Structure
from .experiment.datamodules import (
    BridgeDataModule as BridgeDataModule,
    CaseDataModule as CaseDataModule,
    SimulatedDataModule as SimulatedDataModule,
    SobolDataModule as SobolDataModule,
)
from .experiment.evaluation import Evaluation as Evaluation
from .experiment.fitting import training_module as training_module
from .experiment.training import cooling as cooling
from .filters.enkf import ensemble_kalman_filter as ensemble_kalman_filter
from .filters.gekf import Filtered as Filtered, extended_kalman_filter as extended_kalman_filter
from .inference.estimate.stream import Stream as Stream
from .io.noise_file import load_noise as load_noise, save_noise as save_noise
from .io.records.record_file import load_record as load_record
from .io.results.histories import save_estimate as save_estimate
from .io.structures.structure_file import load_structure as load_structure
from .losses import Loss as Loss, Readings as Readings
from .model.dynamics import Dynamics as Dynamics
from .model.laws.base import EdgeLaw as EdgeLaw
from .model.model_file import load_model as load_model, save_model as save_model
from .report.estimate_page import write_estimate_report as write_estimate_report
from .report.sweep_page import write_report as write_report
from .systems.case import Case as Case, System as System, Truth as Truth
from .systems.forcing import Forcing as Forcing
from .systems.geometry import Geometry as Geometry
from .systems.placement import Placement as Placement
from .systems.simulated import SimulatedSystem as SimulatedSystem
from .systems.simulator import Motion as Motion

__version__: str
