"""What napari shows: readers, writers, the sample and the docks."""
