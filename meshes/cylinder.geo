// Schäfer and Turek's channel with a cylinder, in metres.
// gmsh -2 cylinder.geo

SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}

Physical Curve("inlet") = Curve In BoundingBox {-1, -1, -1, 0.01, 1, 1};
Physical Curve("outlet") = Curve In BoundingBox {2.1, -1, -1, 3, 1, 1};
Physical Curve("cylinder") = Curve In BoundingBox {0.1, 0.1, -1, 0.3, 0.3, 1};
Physical Curve("wall") = {
  Curve In BoundingBox {-1, -1, -1, 3, 0.01, 1}, Curve In BoundingBox {-1, 0.4, -1, 3, 1, 1}
};
Physical Surface("fluid") = {1};

Mesh.MeshSizeMax = 0.15;
Mesh.MeshSizeFromCurvature = 12;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
