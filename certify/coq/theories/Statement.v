(** * The words in which a problem is stated *)
From Coq Require Export Reals List.
Export ListNotations.
Open Scope R_scope.

(** A point is a list of reals, whose entries count from 0. *)
Notation "x .[ i ]" := (nth i%nat x 0) (at level 2, left associativity, format "x .[ i ]").

Definition clip (x low high : R) : R := Rmin (Rmax x low) high.

(** A table: its first value, and from each knot on a ramp by which the slope changes. It all stops at the last knot. *)
Fixpoint ramps (x slope : R) (knots values : list R) : R :=
  match knots, values with
  | k :: ((k' :: _) as knots), v :: ((v' :: _) as values) =>
    let new := (v' - v) / (k' - k) in (new - slope) * (Rmax x k - k) + ramps x new knots values
  | _, _ => 0
  end.
Definition interp (x : R) (knots values : list R) : R := hd 0 values + ramps (Rmin x (last knots 0)) 0 knots values.

(** x + h k *)
Fixpoint along (x : list R) (h : R) (k : list R) : list R :=
  match x, k with a :: x, b :: k => a + h * b :: along x h k | _, _ => [] end.

(** One step of length h, for the derivative g. *)
Definition euler (h : R) (g : list R -> list R) (x : list R) : list R := along x h (g x).

Definition rk4 (h : R) (g : list R -> list R) (x : list R) : list R :=
  let k1 := g x in
  let k2 := g (along x (h / 2) k1) in
  let k3 := g (along x (h / 2) k2) in
  let k4 := g (along x h k3) in
  along (along (along (along x (h / 6) k1) (h / 3) k2) (h / 3) k3) (h / 6) k4.

(** P holds at the three later points at which [rk4] takes the derivative. *)
Definition at_stages (P : list R -> Prop) (h : R) (g : list R -> list R) (x : list R) : Prop :=
  let x2 := along x (h / 2) (g x) in
  let x3 := along x (h / 2) (g x2) in
  P x2 /\ P x3 /\ P (along x h (g x3)).

Fixpoint plus (a b : list R) : list R := match a, b with x :: a, y :: b => x + y :: plus a b | _, _ => [] end.

Fixpoint minus (a b : list R) : list R := match a, b with x :: a, y :: b => x - y :: minus a b | _, _ => [] end.

Fixpoint inner (a b : list R) : R := match a, b with x :: a, y :: b => x * y + inner a b | _, _ => 0 end.

(** A matrix is the list of its rows. *)
Definition times (M : list (list R)) (v : list R) : list R := map (fun row => inner row v) M.

Fixpoint diagonal (d : list R) : list (list R) :=
  match d with a :: d => (a :: map (fun _ => 0) d) :: map (cons 0) (diagonal d) | [] => [] end.

Definition quadratic (M : list (list R)) (v : list R) : R := inner v (times M v).

(** What some steps of f cost from x, with a last cost for the point that they reach. *)
Fixpoint cost_to_go (f : list R -> list R) (stage last : list R -> R) (steps : nat) (x : list R) : R :=
  match steps with O => last x | S steps => stage x + cost_to_go f stage last steps (f x) end.
