// The square (-1, 1)^2 without its lower right quarter, in unstructured triangles.
// Mesh it with: gmsh -2 l_shape.geo
size = 0.25;

Point(1) = {0, 0, 0, 0.7 * size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {-1, 1, 0, size};
Point(5) = {-1, -1, 0, size};
Point(6) = {0, -1, 0, size};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Surface("domain", 1) = {1};
Physical Curve("notch", 2) = {6, 1};
Physical Curve("outer", 3) = {2:5};
