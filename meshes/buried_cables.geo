// Three cables in a trench, in curved triangles that are smallest at the cables. Lengths are in m.
// Mesh it with: gmsh -2 buried_cables.geo
size = 0.3;

Point(1) = {-1.5, -2, 0, size};
Point(2) = {1.5, -2, 0, size};
Point(3) = {1.5, 0, 0, size};
Point(4) = {-1.5, 0, 0, size};
Point(5) = {-0.6, -1.2, 0, 0.45 * size};
Point(6) = {0.6, -1.2, 0, 0.45 * size};
Point(7) = {0.6, -0.6, 0, 0.45 * size};
Point(8) = {-0.6, -0.6, 0, 0.45 * size};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
  Line(4 + i) = {4 + i, 4 + i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};

For k In {1:3}
  n = 10 * k;
  x = 0.32 * (k - 2);
  Point(n) = {x, -0.9, 0, size};
  For i In {1:4}
    Point(n + i) = {x + 0.06 * Cos(i * Pi / 2), -0.9 + 0.06 * Sin(i * Pi / 2), 0, 0.08 * size};
  EndFor
  For i In {1:4}
    Circle(n + i) = {n + i, n, n + i % 4 + 1};
  EndFor
  Curve Loop(n) = {n + 1:n + 4};
EndFor
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2, 10:30:10};
Mesh.ElementOrder = 2;

Physical Surface("soil", 1) = {1};
Physical Surface("backfill", 2) = {2};
Physical Curve("surface", 3) = {3};
Physical Curve("left cable", 4) = {11:14};
Physical Curve("middle cable", 5) = {21:24};
Physical Curve("right cable", 6) = {31:34};
