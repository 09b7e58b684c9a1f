from .analysis.stability import dispersion as dispersion
from .analysis.stability import ring_dispersion as ring_dispersion
from .analysis.stability import stability as stability
from .analysis.tables import export_table as export_table
from .analysis.waves import jamiton as jamiton
from .dataset.reading import open_archive as open_archive
from .errors import FtlovWarning as FtlovWarning
from .errors import InputError as InputError
from .errors import RunError as RunError
from .experiment.experiment import Experiment as Experiment
from .experiment.initial.formula import Formula as Formula
from .experiment.initial.jamiton import Jamiton as Jamiton
from .experiment.initial.perturbation import Perturbation as Perturbation
from .experiment.initial.profile import Profile as Profile
from .experiment.initial.riemann import Riemann as Riemann
from .experiment.physics import Model as Model
from .experiment.physics import Road as Road
from .experiment.running import Reference as Reference
from .experiment.toml import load_experiment as load_experiment
from .solvers.car_following.solver import CarFollowing as CarFollowing
from .solvers.finite_volume.solver import ARZ as ARZ
from .solvers.finite_volume.solver import LWR as LWR
from .solvers.kinetic.solver import Kinetic as Kinetic
from .solvers.particles.solver import Particles as Particles
from .sweeping.api import simulate as simulate
from .sweeping.api import sweep as sweep

__version__: str
