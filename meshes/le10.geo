// NAFEMS LE10: the outline of LE1, 0.6 m thick, in two halves so that the mid-plane has nodes.
// gmsh -3 le10.geo

Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0, 0.03};  // under the point D
Point(3) = {3.25, 0, 0, 0.2};
Point(4) = {0, 2.75, 0, 0.2};
Point(5) = {0, 1, 0, 0.2};

Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {4, 5};
Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};
upper[] = Extrude {0, 0, 0.3} { Surface{1}; };
lower[] = Extrude {0, 0, -0.3} { Surface{1}; };

Physical Curve("midline") = {2};
Physical Surface("top") = {upper[0]};
Physical Surface("front") = {upper[2], lower[2]};
Physical Surface("outer") = {upper[3], lower[3]};
Physical Surface("left") = {upper[4], lower[4]};
Physical Volume("plate") = {upper[1], lower[1]};

Mesh.MshFileVersion = 4.1;
