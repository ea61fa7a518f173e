(** Real vectors as functions of a position, of which the first [n] count. *)
From Coq Require Export Reals Lra Lia.
Open Scope R_scope.

Definition vector := nat -> R.

Fixpoint sum (n : nat) (f : vector) : R :=
  match n with O => 0 | S k => sum k f + f k end.

Definition dot (n : nat) (a z : vector) : R := sum n (fun i => a i * z i).

(** The weighted sum of the first [n] rows of a matrix. *)
Definition combination (n : nat) (weight : vector) (rows : nat -> vector) : vector :=
  fun i => sum n (fun j => weight j * rows j i).

Definition single (i : nat) (value : R) : vector := fun j => if Nat.eq_dec j i then value else 0.

Definition nonnegative (n : nat) (a : vector) : Prop := forall i, (i < n)%nat -> 0 <= a i.

Record box := { low : vector; high : vector }.

Definition inside (n : nat) (B : box) (z : vector) : Prop :=
  forall i, (i < n)%nat -> low B i <= z i <= high B i.

(** [linear.largest]: the maximum of a linear function on a box. *)
Definition largest (n : nat) (a : vector) (B : box) : R :=
  sum n (fun i => a i * (if Rlt_dec 0 (a i) then high B i else low B i)).

Lemma sum_le n f g : (forall i, (i < n)%nat -> f i <= g i) -> sum n f <= sum n g.
Proof.
  induction n; simpl; intros below; [lra|].
  apply Rplus_le_compat; auto.
Qed.

Lemma sum_eq n f g : (forall i, (i < n)%nat -> f i = g i) -> sum n f = sum n g.
Proof.
  intros same. apply Rle_antisym; apply sum_le; intros i small; rewrite (same i small); lra.
Qed.

Lemma sum_plus n f g : sum n (fun i => f i + g i) = sum n f + sum n g.
Proof. induction n; simpl; lra. Qed.

Lemma sum_scaled n c f : sum n (fun i => c * f i) = c * sum n f.
Proof. induction n; simpl; [|rewrite IHn]; lra. Qed.

Lemma sum_zero n : sum n (fun _ => 0) = 0.
Proof. induction n; simpl; lra. Qed.

Lemma dot_combination n m weight rows z :
  dot n (combination m weight rows) z = dot m weight (fun j => dot n (rows j) z).
Proof.
  unfold dot, combination. induction m; simpl.
  - rewrite (sum_eq n _ (fun _ => 0)); [apply sum_zero | intros; lra].
  - rewrite <- IHm, <- sum_scaled, <- sum_plus. apply sum_eq. intros; lra.
Qed.

Lemma dot_single n i value z : (i < n)%nat -> dot n (single i value) z = value * z i.
Proof.
  unfold dot, single. induction n; intros small; [lia|]. simpl.
  destruct (Nat.eq_dec n i) as [->|other].
  - rewrite (sum_eq i _ (fun _ => 0)), sum_zero; [lra|].
    intros j earlier. destruct (Nat.eq_dec j i); [lia|lra].
  - rewrite IHn by lia. lra.
Qed.

Lemma dot_le n weight a b :
  nonnegative n weight -> (forall i, (i < n)%nat -> a i <= b i) -> dot n weight a <= dot n weight b.
Proof. intros. apply sum_le. intros. apply Rmult_le_compat_l; auto. Qed.

Lemma largest_bounds n a B z :
  (forall i, (i < n)%nat -> a i = 0 \/ low B i <= z i <= high B i) -> dot n a z <= largest n a B.
Proof.
  intros bounded. apply sum_le. intros i small.
  destruct (bounded i small) as [->|within], (Rlt_dec _ _); nra.
Qed.
