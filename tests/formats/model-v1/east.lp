Minimize
 cost: 42 output(1) + 35 output(2) + 50 output(3) + 0.25 export + 0.25 import
   + 1 ship(1,2) + 1.5 ship(1,3)
   + 1 ship(2,1) + 2 ship(2,3)
   + 1.5 ship(3,1) + 2 ship(3,2)
Subject To
 plant(1): ship(1,1) + ship(1,2) + ship(1,3) - output(1) <= 0
 plant(2): ship(2,1) + ship(2,2) + ship(2,3) + export - output(2) <= 0
 plant(3): ship(3,1) + ship(3,2) + ship(3,3) - output(3) <= 0
 market(1): ship(1,1) + ship(2,1) + ship(3,1) >= 0
 market(2): ship(1,2) + ship(2,2) + ship(3,2) >= 0
 market(3): ship(1,3) + ship(2,3) + ship(3,3) + import >= 0
Bounds
 export <= 500
 import <= 500
End
