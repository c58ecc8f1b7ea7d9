"""The warehouses that the operator has named, and the experiments that they feed."""
