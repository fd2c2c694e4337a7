"""The kernels of the dense route. `layout` defines their words."""
