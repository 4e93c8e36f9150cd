"""Build the block model of a plant."""

from models.floor.model import FloorModel
from models.plant.schema import Plant


def build_model(plant: Plant) -> FloorModel:
    """Return the model that simulates and controls the plant."""
    return FloorModel(plant)
