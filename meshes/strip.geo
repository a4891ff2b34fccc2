// A strip of steel under one of brass, in millimetres. Each has a mesh of its own.
// gmsh -2 strip.geo

SetFactory("OpenCASCADE");
Rectangle(1) = {0, -1, 0, 20, 1};
Rectangle(2) = {0, 0, 0, 20, 1};
MeshSize{PointsOf{Surface{1};}} = 1;
MeshSize{PointsOf{Surface{2};}} = 0.7;

Physical Surface("steel") = {1};
Physical Surface("brass") = {2};
Physical Curve("steel_top") = {3};
Physical Curve("brass_bottom") = {5};
Physical Curve("root") = {4, 8};
Physical Curve("tip") = {2, 6};

Mesh.MshFileVersion = 4.1;
