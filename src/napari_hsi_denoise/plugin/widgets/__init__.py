"""The parts that the docks share."""
