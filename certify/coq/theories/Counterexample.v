(** The paper's inner-approximation theorem (thm:innerset) is false as printed, since it asks for the mismatch bound on
    O_∞ only. Take x⁺ = x³ on X = [-2, 2], with T(x) = x, A = 0, C = 1 and Δ = [-1, 1]. *)
From Coq Require Import Reals Lra.
Require Import Orbits.
Open Scope R_scope.

Definition everywhere (_ : R) : Prop := True.

(** [reach A Delta k] is the Minkowski sum of A^l·Δ over l < k. *)
Fixpoint reach (A : R) (Delta : R -> Prop) (k : nat) (e : R) : Prop :=
  match k with
  | O => e = 0
  | S l => exists earlier d, reach A Delta l earlier /\ Delta d /\ e = earlier + A ^ l * d
  end.

(** The paper's tightened set, for C = 1: A^k·z is in X ⊖ reach k, for every k. *)
Definition tightened (X : R -> Prop) (A : R) (Delta : R -> Prop) (z : R) : Prop :=
  forall k e, reach A Delta k e -> X (A ^ k * z + e).

Definition cube (x : R) : R := x * x * x.
Definition X (x : R) : Prop := -2 <= x <= 2.
Definition Delta (d : R) : Prop := -1 <= d <= 1.

Lemma unit_interval_invariant : invariant cube everywhere X (fun x => -1 <= x <= 1).
Proof.
  intros x small. unfold X, everywhere, cube. assert (0 <= x * x <= 1) by nra. repeat split; nra.
Qed.

(** Beyond the unit interval, |x| - 1 at least doubles with each step. *)
Lemma slow_escape k : forall x, O_k cube everywhere X k x -> (Rabs x - 1) * (INR k + 1) <= 1.
Proof.
  induction k; intros x stays.
  - unfold O_k, X in stays; simpl in *. unfold Rabs. destruct (Rcase_abs x); lra.
  - destruct stays as (_ & _ & later). apply IHk in later. unfold cube in later. rewrite !Rabs_mult in later.
    rewrite S_INR. pose proof (pos_INR k). set (a := Rabs x) in *.
    destruct (Rle_dec a 1); [nra|].
    assert (2 <= a * a + a + 1) by nra. assert (2 * (a - 1) <= a * a * a - 1) by nra. nra.
Qed.

Theorem O_infinity_of_the_cube x : O_infinity cube everywhere X x <-> -1 <= x <= 1.
Proof.
  split; [intros stays | exact (invariant_within_O_infinity _ _ _ _ x unit_interval_invariant)].
  enough (Rabs x <= 1) by (unfold Rabs in *; destruct (Rcase_abs x); lra).
  destruct (Rle_dec (Rabs x) 1); [assumption|].
  destruct (archimed_cor1 (Rabs x - 1)) as (k & far & positive); [lra|].
  apply lt_0_INR in positive. assert (INR k * / INR k = 1) by (field; lra).
  pose proof (slow_escape k x (stays k)). nra.
Qed.

Lemma reach_is_Delta k : forall e, reach 0 Delta (S k) e -> Delta e.
Proof.
  induction k; intros e (earlier & d & before & small & ->).
  - simpl in *. unfold Delta in *. lra.
  - apply IHk in before. simpl. unfold Delta in *. lra.
Qed.

Lemma tightened_is_X x : X x -> tightened X 0 Delta x.
Proof.
  intros allowed [|k] e reached; [simpl in reached | apply reach_is_Delta in reached];
    unfold X, Delta in *; simpl; lra.
Qed.

(** The mismatch hypothesis holds, and both conclusions fail. A1 and A2 hold too: x³ is Lipschitz on the compact X,
    which holds the invariant set [-1, 1]. *)
Theorem the_printed_theorem_is_false :
  (forall x, O_infinity cube everywhere X x -> Delta (cube x - 0 * x)) /\
  ~ (forall x, tightened X 0 Delta x -> O_infinity cube everywhere X x) /\
  ~ invariant cube everywhere X (tightened X 0 Delta).
Proof.
  assert (edge : tightened X 0 Delta 2) by (apply tightened_is_X; unfold X; lra).
  assert (escapes : ~ O_infinity cube everywhere X 2) by (rewrite O_infinity_of_the_cube; lra).
  split; [|split].
  - intros x stays. apply O_infinity_of_the_cube, unit_interval_invariant in stays. unfold Delta. lra.
  - auto.
  - intros holds. exact (escapes (invariant_within_O_infinity _ _ _ _ _ holds edge)).
Qed.
