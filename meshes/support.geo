// An angle support with a bore, two bolt holes and a fillet, in mm: gmsh -3 support.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 70, 50, 10};
Box(2) = {0, 0, 0, 10, 50, 45};
Cylinder(3) = {0, 25, 45, 10, 0, 0, 25};
Box(4) = {10, 0, 10, 8, 50, 8};
Cylinder(5) = {18, 0, 18, 0, 50, 0, 8};
BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};
BooleanUnion(7) = {Volume{1}; Delete;}{Volume{2, 3, 6}; Delete;};
Cylinder(8) = {-1, 25, 45, 12, 0, 0, 12};
Cylinder(9) = {52, 12, -1, 0, 0, 12, 5};
Cylinder(10) = {52, 38, -1, 0, 0, 12, 5};
BooleanDifference(11) = {Volume{7}; Delete;}{Volume{8, 9, 10}; Delete;};

Physical Volume("steel") = {11};
Physical Surface("base") = Surface In BoundingBox{-1, -1, -1, 71, 51, 1};
Physical Surface("bore") = Surface In BoundingBox{-1, 12, 32, 11, 38, 58};
Mesh.MeshSizeMax = 8;
Mesh.MeshSizeFromCurvature = 10;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 2;
