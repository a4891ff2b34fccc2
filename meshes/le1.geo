// NAFEMS LE1: a quarter of the ring between two ellipses, in metres.
// gmsh -2 le1.geo

Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0, 0.04};  // the point D, where the inner ellipse curves most
Point(3) = {3.25, 0, 0, 0.18};
Point(4) = {0, 2.75, 0, 0.18};
Point(5) = {0, 1, 0, 0.16};

Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {4, 5};
Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("outer") = {2};
Physical Curve("left") = {3};
Physical Curve("inner") = {4};
Physical Surface("plate") = {1};

Mesh.MshFileVersion = 4.1;
