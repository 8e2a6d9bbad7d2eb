"""Design, operate and calibrate water distribution networks by Shamir's reduced gradient method."""

__version__ = "1.0.0"
