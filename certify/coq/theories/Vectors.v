(** * Vectors as functions of a position, over the reals and in intervals *)
Require Export Numbers.

Notation vector := (nat -> R).
Notation matrix := (nat -> vector).
Definition vec (l : list R) : vector := fun j => nth j l 0.
Definition real_vector (a : nat -> Exact.t) : vector := fun j => real (a j).

Fixpoint summed (n : nat) (f : vector) : R := match n with O => 0 | S k => f k + summed k f end.

Lemma summed_le n f g : (forall i, (i < n)%nat -> f i <= g i) -> summed n f <= summed n g.
Proof. induction n; simpl; intros below; [lra | apply Rplus_le_compat; auto]. Qed.

Lemma summed_eq n f g : (forall i, (i < n)%nat -> f i = g i) -> summed n f = summed n g.
Proof. induction n; simpl; intros equal; [easy | f_equal; auto]. Qed.

Lemma summed_plus n f g : summed n f + summed n g = summed n (fun i => f i + g i).
Proof. induction n; simpl; lra. Qed.

Lemma summed_scaled n c f : c * summed n f = summed n (fun i => c * f i).
Proof. induction n as [|n IH]; simpl; [|rewrite <- IH]; lra. Qed.

Lemma summed_zero n f : (forall i, (i < n)%nat -> f i = 0) -> summed n f = 0.
Proof. induction n as [|n IH]; simpl; intros null; [easy | rewrite null, IH; auto; lra]. Qed.

Lemma summed_nonnegative n f : (forall i, 0 <= f i) -> 0 <= summed n f.
Proof. intros H. induction n; simpl; [lra | specialize (H n); lra]. Qed.

Lemma summed_abs n f : Rabs (summed n f) <= summed n (fun i => Rabs (f i)).
Proof. induction n; simpl; [rewrite Rabs_R0; lra | eapply Rle_trans; [apply Rabs_triang | lra]]. Qed.

Lemma summed_swap n m (f : matrix) : summed n (fun i => summed m (f i)) = summed m (fun j => summed n (fun i => f i j)).
Proof. induction n as [|n IH]; simpl; [now rewrite summed_zero | now rewrite IH, summed_plus]. Qed.

Definition single (i : nat) (v : R) : vector := fun j => if (j =? i)%nat then v else 0.

Lemma summed_single n i v f : (i < n)%nat -> summed n (fun j => single i v j * f j) = v * f i.
Proof.
  unfold single. induction n as [|n IH]; intros small; [lia|]. simpl.
  destruct (Nat.eqb_spec n i) as [->|]; [rewrite summed_zero | rewrite IH by lia]; try lra.
  intros j earlier. destruct (Nat.eqb_spec j i); [lia | lra].
Qed.

(** x is at most the geometric mean of a and b. That sums keep this is the Cauchy-Schwarz inequality. *)
Definition geometric (x a b : R) : Prop := 0 <= a /\ 0 <= b /\ x * x <= a * b.

Lemma geometric_plus x a b y c d : geometric x a b -> geometric y c d -> geometric (x + y) (a + c) (b + d).
Proof.
  intros (A & B & X) (C & D & Y). split; [lra|]. split; [lra|].
  enough (2 * (x * y) <= a * d + b * c) by lra. apply Rsqr_incr_0_var; [unfold Rsqr | nra].
  assert (x * x * (y * y) <= a * b * (c * d)) by (apply Rmult_le_compat; auto; nra).
  pose proof (Rle_0_sqr (a * d - b * c)). unfold Rsqr in *. lra.
Qed.

Lemma geometric_summed n x a b : (forall i, geometric (x i) (a i) (b i)) ->
  geometric (summed n x) (summed n a) (summed n b).
Proof. intros H. induction n; simpl; [unfold geometric; lra | now apply geometric_plus]. Qed.

Lemma below_root x y : x * x <= y -> x <= sqrt y.
Proof. intros H. apply (Rle_trans _ _ _ (Rle_abs x)). rewrite <- sqrt_Rsqr_abs. now apply sqrt_le_1_alt. Qed.

Notation ranges := (nat -> Range.t).

Fixpoint range_summed (n : nat) (f : ranges) : Range.t :=
  match n with O => Range.zero | S k => Range.add (f k) (range_summed k f) end.

Lemma in_summed n f F : (forall i, f i ∈ F i) -> summed n f ∈ range_summed n F.
Proof. intros H. induction n; simpl; auto with range. Qed.

(** The first n values, computed once. *)
Definition tabled {A} (default : A) (n : nat) (f : nat -> A) : nat -> A :=
  let table := map f (seq 0 n) in fun i => nth i table default.

Lemma tabled_cases {A} (P : A -> Prop) default n f i : P default -> P (f i) -> P (tabled default n f i).
Proof.
  intros outside within. unfold tabled. destruct (le_lt_dec n i).
  - now rewrite nth_overflow by now rewrite map_length, seq_length.
  - now rewrite (nth_indep _ _ (f 0%nat)), map_nth, seq_nth by now rewrite ?map_length, ?seq_length.
Qed.

Definition memo : nat -> ranges -> ranges := tabled Range.whole.
Definition memo2 (n : nat) (f : nat -> ranges) : nat -> ranges :=
  tabled (fun _ => Range.whole) n (fun i => memo n (f i)).

Lemma in_memo n F i x : x ∈ F i -> x ∈ memo n F i.
Proof. apply (tabled_cases (fun r => x ∈ r)), Range.in_whole. Qed.

Lemma in_memo2 n F i j x : x ∈ F i j -> x ∈ memo2 n F i j.
Proof. intros H. apply (tabled_cases (fun r => x ∈ r j)); [apply Range.in_whole | now apply in_memo]. Qed.
#[global] Opaque memo memo2.

Definition range_single (i : nat) (v : Range.t) : ranges := fun j => if (j =? i)%nat then v else Range.zero.

Lemma in_single i j x r : x ∈ r -> single i x j ∈ range_single i r j.
Proof. unfold single, range_single. destruct (j =? i)%nat; auto with range. Qed.

Section Dimension.
  Context (N : nat).

  Definition dot (a e : vector) : R := summed N (fun j => a j * e j).
  Definition range_dot (a e : ranges) : Range.t := range_summed N (fun j => Range.mul (a j) (e j)).
  Definition transposed (A : matrix) (u : vector) : vector := fun j => dot u (fun i => A i j).
  Definition form (m : matrix) (u : vector) : R := dot u (fun i => dot (m i) u).
  Definition range_form (M : nat -> ranges) (u : ranges) := range_dot u (fun i => range_dot (M i) u).
  Definition to_ranges (a : nat -> Exact.t) : ranges := memo N (fun j => Range.of_exact (a j)).
  Definition to_ranges2 (A : nat -> nat -> Exact.t) : nat -> ranges := memo2 N (fun i j => Range.of_exact (A i j)).

  Lemma in_dot a e A E : (forall j, a j ∈ A j) -> (forall j, e j ∈ E j) -> dot a e ∈ range_dot A E.
  Proof. intros. apply in_summed. auto with range. Qed.
  Lemma in_to_ranges a j : real_vector a j ∈ to_ranges a j.
  Proof. apply in_memo, Range.in_of_exact. Qed.
  Lemma in_to_ranges2 A i j : real_vector (A i) j ∈ to_ranges2 A i j.
  Proof. apply in_memo2, Range.in_of_exact. Qed.

  Lemma dot_eq a b e f : (forall j, (j < N)%nat -> a j * e j = b j * f j) -> dot a e = dot b f.
  Proof. apply summed_eq. Qed.
  Lemma dot_comm a e : dot a e = dot e a.
  Proof. apply dot_eq. intros. ring. Qed.

  (** Linearity, in the one form from which the others follow. *)
  Lemma dot_linear a e b f c g k : (forall j, (j < N)%nat -> a j * e j = b j * f j + k * (c j * g j)) ->
    dot a e = dot b f + k * dot c g.
  Proof. unfold dot. rewrite summed_scaled, summed_plus. apply summed_eq. Qed.

  Lemma dot_swap u a (B : matrix) : dot u (fun i => dot a (B i)) = dot a (transposed B u).
  Proof.
    unfold transposed, dot. erewrite summed_eq, summed_swap by (intros; apply summed_scaled).
    apply summed_eq. intros. rewrite summed_scaled. apply summed_eq. intros. ring.
  Qed.

  Lemma dot_rows u (A : matrix) e : dot u (fun i => dot (A i) e) = dot (transposed A u) e.
  Proof. rewrite (dot_comm _ e), <- dot_swap. apply dot_eq. intros. now rewrite dot_comm. Qed.

  Lemma cauchy a e : geometric (dot a e) (dot a a) (dot e e).
  Proof. apply geometric_summed. intros i. unfold geometric. nra. Qed.

  Lemma dot_sizes u e r : (forall j, (j < N)%nat -> Rabs (e j) <= r j) -> Rabs (dot u e) <= dot (fun j => Rabs (u j)) r.
  Proof.
    intros H. eapply Rle_trans; [apply summed_abs | apply summed_le]. intros j small.
    rewrite Rabs_mult. apply Rmult_le_compat_l; auto using Rabs_pos.
  Qed.
End Dimension.
#[global] Hint Resolve in_summed in_memo in_memo2 in_single in_dot in_to_ranges in_to_ranges2 : range.
