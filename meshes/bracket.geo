// An angle bracket in tetrahedra: a foot with a square slot, and an upright of another material.
// Mesh it with: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMin = 0.4;
Mesh.MeshSizeMax = 0.4;

Box(1) = {0, 0, 0, 2, 1.2, 0.3};
Box(2) = {1.1, 0.4, -1, 0.5, 0.4, 2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Box(4) = {0, 0, 0.3, 0.3, 1.2, 1.2};
BooleanFragments{Volume{3, 4}; Delete;}{}

e = 1e-3;
Physical Volume("foot", 1) = Volume In BoundingBox{-e, -e, -e, 3, 2, 0.3 + e};
Physical Volume("upright", 2) = Volume In BoundingBox{-e, -e, 0.3 - e, 3, 2, 2};
Physical Surface("top", 3) = Surface In BoundingBox{-e, -e, 1.5 - e, 3, 2, 2};
Physical Surface("slot", 4) = Surface In BoundingBox{1.1 - e, 0.4 - e, -e, 1.6 + e, 0.8 + e, 1};
Physical Surface("underside", 5) = Surface In BoundingBox{-e, -e, -e, 3, 2, e};
