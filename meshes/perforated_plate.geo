// A 2 x 1 plate with three holes and four round inclusions, in unstructured triangles.
// Mesh it with: gmsh -2 perforated_plate.geo
size = 0.13;

Point(1) = {0, 0, 0, size};
Point(2) = {2, 0, 0, size};
Point(3) = {2, 1, 0, size};
Point(4) = {0, 1, 0, size};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};

// The first three circles are the holes.
x[] = {0.4, 1.0, 1.6, 0.35, 0.85, 1.2, 1.7};
y[] = {0.3, 0.72, 0.3, 0.74, 0.26, 0.32, 0.74};
r[] = {0.15, 0.15, 0.15, 0.13, 0.12, 0.11, 0.13};
For k In {0:6}
  n = 10 * (k + 1);
  Point(n) = {x[k], y[k], 0, size};
  For i In {1:4}
    Point(n + i) = {x[k] + r[k] * Cos(i * Pi / 2), y[k] + r[k] * Sin(i * Pi / 2), 0, size};
  EndFor
  For i In {1:4}
    Circle(n + i) = {n + i, n, n + i % 4 + 1};
  EndFor
  Transfinite Curve{n + 1:n + 4} = 4;
  Curve Loop(n) = {n + 1:n + 4};
EndFor
Plane Surface(1) = {1, 10:70:10};
For n In {40:70:10}
  Plane Surface(n) = {n};
EndFor
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = size;

Physical Surface("plate", 1) = {1};
Physical Surface("inclusions", 2) = {40:70:10};
Physical Curve("left", 3) = {4};
Physical Curve("right", 4) = {2};
Physical Curve("sides", 5) = {1, 3};
Physical Curve("holes", 6) = {11:14, 21:24, 31:34};
