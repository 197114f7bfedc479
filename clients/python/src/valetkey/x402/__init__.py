"""valetkey as a network of x402. It needs the package x402, and agents of `valetkey.aio`."""

from ._buyer import buyer
from ._seller import Seller, seller

__all__ = ["Seller", "buyer", "seller"]
