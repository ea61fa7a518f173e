(** Linear consequences of rows: certify/checker/linear.py, and 5.4 and 6.2 of the specification. *)
Require Export Vectors.

(** [count] rows on [size] observables, and claimed bounds on those that are [boxed]. *)
Record polytope := {
  size : nat; count : nat; terms : nat -> vector; row_bound : vector;
  boxed : nat -> bool; bounds : box
}.

Definition meets (P : polytope) (z : vector) : Prop :=
  forall j, (j < count P)%nat -> dot (size P) (terms P j) z <= row_bound P j.

Definition in_bounds (P : polytope) (z : vector) : Prop :=
  forall i, (i < size P)%nat -> boxed P i = true -> low (bounds P) i <= z i <= high (bounds P) i.

Definition rest (P : polytope) (a lambda : vector) : vector :=
  fun i => a i - combination (count P) lambda (terms P) i.

(** What [Polytope.require_bound] tests. *)
Definition linear_proof (P : polytope) (a : vector) (b : R) (lambda : vector) : Prop :=
  nonnegative (count P) lambda /\
  (forall i, (i < size P)%nat -> boxed P i = false -> rest P a lambda i = 0) /\
  dot (count P) lambda (row_bound P) + largest (size P) (rest P a lambda) (bounds P) <= b.

Lemma rows_leave_the_rest P a lambda z : meets P z -> nonnegative (count P) lambda ->
  dot (size P) a z <= dot (count P) lambda (row_bound P) + dot (size P) (rest P a lambda) z.
Proof.
  intros rows positive.
  replace (dot (size P) a z)
    with (dot (size P) (combination (count P) lambda (terms P)) z + dot (size P) (rest P a lambda) z).
  - rewrite dot_combination. apply Rplus_le_compat_r, dot_le; assumption.
  - unfold dot, rest. rewrite <- sum_plus. apply sum_eq. intros; lra.
Qed.

Theorem linear_proof_sound P a b lambda z :
  linear_proof P a b lambda -> meets P z -> in_bounds P z -> dot (size P) a z <= b.
Proof.
  intros (positive & unboxed & reached) rows within.
  pose proof (rows_leave_the_rest P a lambda z rows positive).
  enough (dot (size P) (rest P a lambda) z <= largest (size P) (rest P a lambda) (bounds P)) by lra.
  apply largest_bounds. intros i small. destruct (boxed P i) eqn:kind; auto.
Qed.

(** * The box that absorbs the rest of its own proof *)

Definition width (P : polytope) (i : nat) : R := high (bounds P) i - low (bounds P) i.

(** What [Polytope.require_face] tests. *)
Definition face_proof (P : polytope) (i : nat) (sign b : R) (lambda : vector) : Prop :=
  linear_proof P (single i sign) b lambda /\
  sum (size P) (fun j => Rabs (rest P (single i sign) lambda j) * width P j) < width P i.

(** Each face has such a proof, or is known to hold at [z] by an exact rule. *)
Definition box_proved (P : polytope) (z : vector) : Prop :=
  forall i, (i < size P)%nat -> boxed P i = true ->
    0 < width P i /\
    (low (bounds P) i <= z i \/ exists lambda, face_proof P i (-1) (- low (bounds P) i) lambda) /\
    (z i <= high (bounds P) i \/ exists lambda, face_proof P i 1 (high (bounds P) i) lambda).

(** [z] is in the box whose first [n] sides have grown by [t] times their width at each end. *)
Definition in_grown (P : polytope) (n : nat) (t : R) (z : vector) : Prop :=
  forall i, (i < n)%nat -> boxed P i = true ->
    low (bounds P) i - t * width P i <= z i <= high (bounds P) i + t * width P i.

Definition on_grown (P : polytope) (n : nat) (t : R) (z : vector) : Prop :=
  exists i, (i < n)%nat /\ boxed P i = true /\
    (z i = low (bounds P) i - t * width P i \/ z i = high (bounds P) i + t * width P i).

Lemma least_growth P z n : (forall i, (i < n)%nat -> boxed P i = true -> 0 < width P i) ->
  exists t, 0 <= t /\ in_grown P n t z /\ (t = 0 \/ on_grown P n t z).
Proof.
  induction n; intros wide.
  - exists 0. split; [lra|]. split; [intros i small; lia | auto].
  - destruct IHn as (t & positive & within & tight); [auto|].
    assert (enough_already :
      (boxed P n = true -> low (bounds P) n - t * width P n <= z n <= high (bounds P) n + t * width P n) ->
      exists t, 0 <= t /\ in_grown P (S n) t z /\ (t = 0 \/ on_grown P (S n) t z)).
    { intros last. exists t. split; [assumption|]. split.
      - intros i small. destruct (Nat.eq_dec i n) as [->|]; [assumption | apply within; lia].
      - destruct tight as [|(i & small & face)]; [auto|]. right. exists i. split; [lia|assumption]. }
    destruct (boxed P n) eqn:kind; [|apply enough_already; discriminate].
    assert (last_wide : 0 < width P n) by auto.
    set (gap := Rmax (low (bounds P) n - z n) (z n - high (bounds P) n)).
    assert (sides : low (bounds P) n - z n <= gap /\ z n - high (bounds P) n <= gap /\
                    (gap = low (bounds P) n - z n \/ gap = z n - high (bounds P) n))
      by (unfold gap, Rmax; destruct (Rle_dec _ _); lra).
    destruct (Rle_dec gap (t * width P n)); [apply enough_already; lra|].
    set (u := gap / width P n).
    assert (u * width P n = gap) by (unfold u; field; lra).
    assert (t < u) by nra.
    exists u. split; [lra|]. split.
    + intros i small has_box. destruct (Nat.eq_dec i n) as [->|]; [lra|].
      pose proof (within i ltac:(lia) has_box). pose proof (wide i small has_box). nra.
    + right. exists n. split; [lia|]. split; [assumption|lra].
Qed.

(** A face's proved bound moves more slowly than the face. *)
Lemma face_lags P i sign b lambda t z : (i < size P)%nat -> 0 < t ->
  face_proof P i sign b lambda -> meets P z -> in_grown P (size P) t z -> sign * z i < b + t * width P i.
Proof.
  intros small grown ((positive & unboxed & reached) & spread) rows within.
  pose proof (rows_leave_the_rest P (single i sign) lambda z rows positive) as by_rows.
  rewrite dot_single in by_rows by assumption.
  set (r := rest P (single i sign) lambda) in *.
  enough (dot (size P) r z <= largest (size P) r (bounds P) + t * sum (size P) (fun j => Rabs (r j) * width P j))
    by nra.
  unfold largest. rewrite <- sum_scaled, <- sum_plus. apply sum_le. intros j listed.
  destruct (boxed P j) eqn:kind.
  - pose proof (within j listed kind). destruct (Rlt_dec 0 (r j)).
    + rewrite Rabs_right by lra. nra.
    + rewrite Rabs_left1 by lra. nra.
  - rewrite (unboxed j listed kind), Rabs_R0. lra.
Qed.

Theorem box_sound P z : box_proved P z -> meets P z -> in_bounds P z.
Proof.
  intros proved rows.
  destruct (least_growth P z (size P)) as (t & positive & within & tight); [intros; apply proved; assumption|].
  enough (t = 0) by (intros i small has_box; pose proof (within i small has_box); subst t; lra).
  destruct tight as [|(i & small & has_box & face)]; [assumption|].
  destruct positive as [grown|]; [exfalso | auto].
  destruct (proved i small has_box) as (wide & lower & upper).
  destruct face; [destruct lower as [|(lambda & proof)] | destruct upper as [|(lambda & proof)]];
    try pose proof (face_lags _ _ _ _ _ _ _ small grown proof rows within); nra.
Qed.
