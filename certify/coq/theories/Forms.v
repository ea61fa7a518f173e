(** * Quadratic forms that are never negative, shown in intervals *)
Require Export Vectors.

(** By completing a square for the last variable, and so on. *)
Fixpoint definite (N : nat) (M : nat -> ranges) : bool :=
  match N with
  | O => true
  | S k =>
    let across := memo k (fun i => Range.mul (Range.add (M i k) (M k i)) (Range.inv (Range.of_Z 2))) in
    let shares := memo k (fun i => Range.mul (across i) (Range.inv (M k k))) in
    Range.positive (M k k) &&& definite k (memo2 k (fun i j => Range.sub (M i j) (Range.mul (shares i) (across j))))
  end.

Lemma form_eq N m m' u v : (forall i, (i < N)%nat -> u i = v i /\ forall j, (j < N)%nat -> m i j = m' i j) ->
  form N m u = form N m' v.
Proof.
  intros H. apply dot_eq. intros i (-> & row)%H. f_equal. apply dot_eq. intros j small.
  now rewrite (row j small), (proj1 (H j small)).
Qed.

Theorem definite_sound N : forall M m u, definite N M = true -> (forall i j, m i j ∈ M i j) -> 0 <= form N m u.
Proof.
  induction N as [|k IH]; intros M m u accepted within; [apply Rle_refl|]. cbn [definite] in accepted.
  apply both in accepted as (pivot & rest). apply (Range.positive_sound _ (m k k)) in pivot; [|easy].
  set (b i := (m i k + m k i) * / 2).
  apply (IH _ (fun i j => m i j - b i * / m k k * b j) u) in rest; [|intros; unfold b; auto 12 with range].
  assert (form k (fun i j => m i j - b i * / m k k * b j) u = form k m u + - (dot k b u * / m k k) * dot k b u).
  { apply dot_linear. intros i _. rewrite (dot_linear k _ u (m i) u b u (- (b i * / m k k))) by (intros; ring). ring. }
  assert (dot k u (fun i => dot (S k) (m i) u) = form k m u + u k * dot k (fun i => m i k) u)
    by (apply dot_linear; intros; unfold dot; simpl; ring).
  assert (dot k (m k) u = 2 * dot k b u - dot k (fun i => m i k) u).
  { unfold dot, Rminus. rewrite <- (Rmult_1_l (summed k (fun j => m j k * u j))), Ropp_mult_distr_l.
    rewrite !summed_scaled, summed_plus. apply summed_eq. intros. unfold b. field. }
  change (0 <= u k * (m k k * u k + dot k (m k) u) + dot k u (fun i => dot (S k) (m i) u)).
  assert (0 <= m k k * Rsqr (u k + dot k b u / m k k)) as square by (apply Rmult_le_pos; [lra | apply Rle_0_sqr]).
  replace (m k k * Rsqr _) with (m k k * u k * u k + 2 * u k * dot k b u + dot k b u * / m k k * dot k b u) in square
    by (unfold Rsqr; field; lra).
  nra.
Qed.

Lemma form_scaled N m u c : form N m (fun i => c * u i) = c * c * form N m u.
Proof.
  unfold form, dot. rewrite summed_scaled. apply summed_eq. intros. rewrite !summed_scaled.
  apply summed_eq. intros. ring.
Qed.

Lemma form_sum N m a u b v : (forall i j, (i < N)%nat -> (j < N)%nat -> m i j = m j i) ->
  form N m (fun i => a * u i + b * v i)
  = a * a * form N m u + a * b * (2 * dot N u (fun i => dot N (m i) v)) + b * b * form N m v.
Proof.
  intros mirrored. replace (2 * _) with (dot N u (fun i => dot N (m i) v) + dot N v (fun i => dot N (m i) u)).
  - unfold form, dot. rewrite summed_plus, !summed_scaled, !summed_plus. apply summed_eq. intros i _.
    rewrite !summed_scaled, summed_plus, summed_scaled, !summed_plus. apply summed_eq. intros. ring.
  - enough (dot N v (fun i => dot N (m i) u) = dot N u (fun i => dot N (m i) v)) by lra.
    rewrite dot_rows, dot_comm. apply dot_eq. intros i I. f_equal. apply dot_eq. intros j J. rewrite (mirrored i j I J).
    ring.
Qed.

Section Blocks.
  Context (k m : nat).

  (** The matrix [[A, 0], [B, C]], where A has k rows. *)
  Definition blocks {T} (zero : T) (A B C : nat -> nat -> T) (i j : nat) : T :=
    if (i <? k)%nat then if (j <? k)%nat then A i j else zero
    else if (j <? k)%nat then B (i - k)%nat j else C (i - k)%nat (j - k)%nat.

  Lemma dot_halves a b c d x y : (forall j, (j < k)%nat -> x j * y j = a j * b j) ->
    (forall j, x (j + k)%nat * y (j + k)%nat = c j * d j) -> dot (m + k) x y = dot k a b + dot m c d.
  Proof.
    intros low high. unfold dot.
    induction m as [|l IH]; simpl; [rewrite (summed_eq _ _ _ low) | rewrite high, IH]; ring.
  Qed.

  Lemma form_blocks A B C z v : form (m + k) (blocks 0 A B C) (fun j => if (j <? k)%nat then z j else v (j - k)%nat)
    = form k A z + (dot m v (fun i => dot k (B i) z) + 1 * form m C v).
  Proof.
    assert (past : forall j, (j + k <? k)%nat = false) by (intros; apply Nat.ltb_ge; lia).
    transitivity (form k A z + dot m v (fun i => dot k (B i) z + dot m (C i) v));
      [|f_equal; apply dot_linear; intros; ring].
    apply dot_halves; unfold blocks; [intros i ->%Nat.ltb_lt | intros i; rewrite past, Nat.add_sub]; f_equal.
    - rewrite (dot_halves (A i) z (fun _ => 0) v); [|now intros j ->%Nat.ltb_lt | intros; rewrite past; ring].
      unfold dot at 2. rewrite summed_zero; intros; ring.
    - apply dot_halves; [now intros j ->%Nat.ltb_lt | intros; now rewrite past, Nat.add_sub].
  Qed.
End Blocks.

(** For each slope J of m rows and k columns within some ranges, z'Gz + 2 v'HJz + kept v'Hv >= 0. The radius of each
    entry moves onto two diagonals, as 2 |a b| <= t a^2 + b^2 / t. *)
Section Slopes.
  Context (k m : nat) (G H balance : nat -> ranges) (kept : Range.t).
  Let at_top (r : Range.t) := Range.max r (Range.top r).

  Definition bounded_by (J : nat -> ranges) : bool :=
    let N := (m + k)%nat in
    let C := memo2 N (fun l j => if (l <? m)%nat &&& (j <? k)%nat then Range.middle (J l j) else Range.whole) in
    let off := memo2 N (fun l j => Range.abs (Range.sub (J l j) (C l j))) in
    let by_output := memo m (fun l => at_top (range_dot k (off l) (balance l))) in
    let by_variable := memo k (fun j => at_top (range_dot m (fun l => off l j) (fun l => Range.inv (balance l j)))) in
    definite N (memo2 N (blocks k Range.zero
      (fun i j => Range.sub (G i j) (range_single i (by_variable i) j))
      (fun i j => Range.mul (Range.of_Z 2) (range_dot m (H i) (fun l => C l j)))
      (fun i j => Range.sub (Range.mul kept (H i j)) (range_dot m (H i) (fun l => Range.mul (by_output l) (H j l)))))).

  Lemma radii_moved (off t : matrix) (a b w z : vector) : (forall l j, (l < m)%nat -> (j < k)%nat -> 0 < t l j) ->
    (forall l, dot k (fun j => Rabs (off l j)) (t l) <= a l) ->
    (forall j, dot m (fun l => Rabs (off l j)) (fun l => / t l j) <= b j) ->
    -2 * dot m w (fun l => dot k (off l) z) <= dot m w (fun l => a l * w l) + dot k z (fun j => b j * z j).
  Proof.
    intros positive A B.
    apply (Rle_trans _ (summed m (fun l => summed k (fun j => w l * w l * (Rabs (off l j) * t l j)))
                        + summed m (fun l => summed k (fun j => z j * z j * (Rabs (off l j) * / t l j))))).
    - unfold dot. rewrite summed_scaled, summed_plus. apply summed_le. intros l L.
      rewrite !summed_scaled, summed_plus. apply summed_le. intros j J. specialize (positive l j L J).
      assert (square : forall s, 0 <= w l * w l * t l j + 2 * s * w l * z j + s * s * z j * z j * / t l j).
      { intros s. replace (_ + _) with (Rsqr (w l * t l j + s * z j) * / t l j) by (unfold Rsqr; field; lra).
        apply Rmult_le_pos; [apply Rle_0_sqr | now apply Rlt_le, Rinv_0_lt_compat]. }
      pose proof (Rmult_le_pos _ _ (Rabs_pos (off l j)) (square 1)).
      pose proof (Rmult_le_pos _ _ (Rabs_pos (off l j)) (square (-1))).
      unfold Rabs in *. destruct (Rcase_abs _); lra.
    - rewrite (summed_swap m k (fun l j => z j * z j * _)).
      apply Rplus_le_compat; apply summed_le; intros i _; rewrite <- summed_scaled;
        [specialize (A i); pose proof (Rle_0_sqr (w i)) | specialize (B i); pose proof (Rle_0_sqr (z i))];
        unfold dot, Rsqr in *; nra.
  Qed.

  Theorem bounded_sound J (g h t s : matrix) c z v : bounded_by J = true -> c ∈ kept ->
    (forall i j, g i j ∈ G i j) -> (forall i j, h i j ∈ H i j) -> (forall i j, t i j ∈ balance i j) ->
    (forall i j, s i j ∈ J i j) -> (forall l j, (l < m)%nat -> (j < k)%nat -> 0 < t l j) ->
    0 <= form k g z + 2 * dot m (transposed m h v) (fun l => dot k (s l) z) + c * form m h v.
  Proof.
    unfold bounded_by. cbv zeta. set (C :=
      memo2 _ (fun l j => if (l <? m)%nat &&& (j <? k)%nat then Range.middle (J l j) else Range.whole)).
    set (mid l j := Range.middle_value (J l j)).
    assert (forall l j, mid l j ∈ C l j) by (intros; apply in_memo2; destruct (l <? m)%nat, (j <? k)%nat; unfold mid;
      auto with range).
    clearbody C mid. set (off := memo2 _ (fun l j => Range.abs (Range.sub (J l j) (C l j)))).
    intros accepted ? ? ? ? ? positive.
    assert (forall l j, Rabs (s l j - mid l j) ∈ off l j) by (unfold off; auto with range). clearbody off.
    set (a l := Rmax (dot k (fun j => Rabs (s l j - mid l j)) (t l))
                  (Range.top_value (range_dot k (off l) (balance l)))).
    set (b j := Rmax (dot m (fun l => Rabs (s l j - mid l j)) (fun l => / t l j))
                  (Range.top_value (range_dot m (fun l => off l j) (fun l => Range.inv (balance l j))))).
    set (w := transposed m h v).
    pose proof (radii_moved (fun l j => s l j - mid l j) t a b w z positive (fun _ => Rmax_l _ _) (fun _ =>
      Rmax_l _ _)).
    eapply (definite_sound _ _ (blocks k 0 (fun i j => g i j - single i (b i) j)
      (fun i j => 2 * dot m (h i) (fun l => mid l j)) (fun i j => c * h i j - dot m (h i) (fun l => a l * h j l))))
      in accepted.
    2: { intros i j. apply in_memo2. unfold blocks, a, b, at_top.
    destruct (i <? k)%nat, (j <? k)%nat; auto 12 with range. }
    rewrite (form_blocks k m _ _ _ z v) in accepted. clearbody a b.
    assert (form k (fun i j => g i j - single i (b i) j) z = form k g z + -1 * dot k z (fun j => b j * z j)).
    { apply dot_linear. intros i small. rewrite (dot_linear k _ z (g i) z (single i (b i)) z (-1)) by (intros; ring).
      unfold dot at 2. rewrite summed_single by easy. ring. }
    assert (dot m v (fun i => dot k (fun j => 2 * dot m (h i) (fun l => mid l j)) z)
            = 2 * dot m w (fun l => dot k (mid l) z)).
    { unfold w. rewrite <- dot_rows, <- (Rplus_0_l (2 * _)), <- (summed_zero m (fun i => 0 * 0)) by (intros; ring).
      apply (dot_linear m _ _ (fun _ => 0) (fun _ => 0)). intros i _.
      replace (dot m (h i) (fun l => dot k (mid l) z)) with (dot k (transposed m mid (h i)) z).
      - rewrite (dot_linear k _ z (transposed m mid (h i)) z (transposed m mid (h i)) z 1); [ring|].
        intros. unfold transposed. ring.
      - unfold transposed, dot. symmetry. erewrite summed_eq, summed_swap by (intros; apply summed_scaled).
        apply summed_eq. intros. rewrite (Rmult_comm _ (z _)), summed_scaled. apply summed_eq. intros. ring. }
    assert (form m (fun i j => c * h i j - dot m (h i) (fun l => a l * h j l)) v
            = c * form m h v - dot m w (fun l => a l * w l)).
    { unfold w at 1. rewrite <- dot_rows.
      apply (Rplus_eq_reg_r (1 * dot m v (fun i => dot m (h i) (fun l => a l * w l)))).
      ring_simplify. unfold form. unfold dot at 1 4 6. rewrite summed_plus, summed_scaled. apply summed_eq. intros i _.
      assert (dot m (h i) (fun l => a l * w l) = dot m v (fun j => dot m (h i) (fun l => a l * h j l))) as ->.
      { rewrite dot_swap. apply dot_eq. intros. f_equal. unfold w, transposed, dot. rewrite summed_scaled.
        apply summed_eq. intros. ring. }
      rewrite <- Rmult_plus_distr_l, <- Rmult_assoc, (Rmult_comm c), Rmult_assoc. f_equal.
      unfold dot at 1 3 5. rewrite summed_plus, summed_scaled. apply summed_eq. intros. ring. }
    assert (dot m w (fun l => dot k (s l) z)
            = dot m w (fun l => dot k (mid l) z) + 1 * dot m w (fun l => dot k (fun j => s l j - mid l j) z)).
    { apply dot_linear. intros l _.
      rewrite (dot_linear k (s l) z (mid l) z (fun j => s l j - mid l j) z 1) by (intros; ring). ring. }
    lra.
  Qed.
End Slopes.
#[global] Opaque definite bounded_by.
