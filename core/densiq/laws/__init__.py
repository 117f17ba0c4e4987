"""The law object, and the projection that makes any start a true law."""
