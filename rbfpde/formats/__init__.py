"""Files: a module or folder for each format, with its reader beside its writer.

A mesh reader returns a `RawMesh`, and `meshes.load_mesh` chooses among the readers. A result writer
takes a path and a `results.Result`, and `rbfpde.export` chooses among the writers.
"""
