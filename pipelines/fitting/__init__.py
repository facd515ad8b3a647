"""From a log to a model, and from a model to a file and back."""

from .choosing import fit as fit
from .model import FittedModel as FittedModel
from .model_file import load_model as load_model
