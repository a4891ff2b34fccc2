// An L-shaped bracket with a hole, in millimetres.
// gmsh -2 bracket.geo

size = 12;
Point(1) = {0, 0, 0, size};
Point(2) = {100, 0, 0, size};
Point(3) = {100, 40, 0, size};
Point(4) = {40, 40, 0, size / 2};
Point(5) = {40, 100, 0, size};
Point(6) = {0, 100, 0, size};
Point(7) = {0, 50, 0, size};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor

Point(10) = {70, 20, 0};
Point(11) = {78, 20, 0, size / 3};
Point(12) = {70, 28, 0, size / 3};
Point(13) = {62, 20, 0, size / 3};
Point(14) = {70, 12, 0, size / 3};
For i In {1:4}
  Circle(10 + i) = {10 + i, 10, 11 + i % 4};
EndFor

Curve Loop(1) = {1:7};
Curve Loop(2) = {11:14};
Plane Surface(1) = {1, 2};

Physical Curve("fixed") = {6};
Physical Curve("load") = {2};
Physical Curve("hole") = {11:14};
Physical Surface("bracket") = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
