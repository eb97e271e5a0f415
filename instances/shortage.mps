* 85 units at three plants, and 90 wanted at four shops.
NAME shortage
ROWS
 N cost
 L plant0
 L plant4
 L plant9
 G shop1
 G shop3
 G shop6
 G shop10
COLUMNS
 from0to1 cost 1 plant0 1
 from0to1 shop1 1
 from0to3 cost 9 plant0 1
 from0to3 shop3 1
 from0to6 cost 36 plant0 1
 from0to6 shop6 1
 from0to10 cost 100 plant0 1
 from0to10 shop10 1
 from4to1 cost 9 plant4 1
 from4to1 shop1 1
 from4to3 cost 1 plant4 1
 from4to3 shop3 1
 from4to6 cost 4 plant4 1
 from4to6 shop6 1
 from4to10 cost 36 plant4 1
 from4to10 shop10 1
 from9to1 cost 64 plant9 1
 from9to1 shop1 1
 from9to3 cost 36 plant9 1
 from9to3 shop3 1
 from9to6 cost 9 plant9 1
 from9to6 shop6 1
 from9to10 cost 1 plant9 1
 from9to10 shop10 1
RHS
 rhs plant0 30
 rhs plant4 35
 rhs plant9 20
 rhs shop1 15
 rhs shop3 25
 rhs shop6 20
 rhs shop10 30
ENDATA
