(** * How far one disturbance moves an orbit: certify/checker/kinds/deviations.py, and 12.6 of the specification

    A deviation lies in a sum of ellipsoids, one for each disturbance. Their matrices are the shapes. *)
Require Export Vectors.

(** The vectors within a radius of a centre, entry by entry. *)
Definition band : Type := (nat -> Exact.t) * (nat -> Exact.t).

Section Shapes.
  Context (N : nat).
  Notation dot := (dot N).
  Notation range_dot := (range_dot N).
  Notation form := (form N).
  Notation range_form := (range_form N).

  Definition shape (M : nat -> ranges) (m : matrix) : Prop := (forall i j, m i j ∈ M i j) /\ forall u, 0 <= form m u.

  Definition total {A} (f : A -> R) (l : list A) : R := fold_right (fun a => Rplus (f a)) 0 l.
  Definition supports (ms : list matrix) (e : vector) : Prop :=
    forall u, dot u e <= total (fun m => sqrt (form m u)) ms.
  Definition deviates (Ms : list (nat -> ranges)) (e : vector) : Prop :=
    exists ms, Forall2 shape Ms ms /\ supports ms e.

  Lemma total_le {A} (f g : A -> R) l : (forall a, f a <= g a) -> total f l <= total g l.
  Proof. intros H. induction l; simpl; [lra | now apply Rplus_le_compat]. Qed.

  Lemma total_dot {A} (f : A -> R) c (r : A -> vector) l :
    total f l + dot c (fun j => total (fun a => r a j) l) = total (fun a => f a + dot c (r a)) l.
  Proof.
    induction l as [|a l IH]; simpl; [unfold Vectors.dot; rewrite summed_zero; intros; lra|].
    rewrite <- IH, (dot_linear N c _ c (r a) c (fun j => total (fun a => r a j) l) 1); intros; ring.
  Qed.

  Lemma form_linear m a b k u : (forall i j, m i j = a i j + k * b i j) -> form m u = form a u + k * form b u.
  Proof.
    intros H. apply dot_linear. intros i _. rewrite (dot_linear N (m i) u (a i) u (b i) u k); intros; rewrite ?H; ring.
  Qed.

  Lemma form_diagonal d u : form (fun i => single i (d i)) u = summed N (fun i => d i * (u i * u i)).
  Proof. apply summed_eq. intros i small. unfold Vectors.dot. rewrite summed_single by easy. ring. Qed.

  Lemma supports_size ms e u : supports ms e -> Rabs (dot u e) <= total (fun m => sqrt (form m u)) ms.
  Proof.
    assert (minus : forall a, dot (fun j => - u j) a = - dot u a)
      by (intros a; rewrite (dot_linear N _ a u a u a (-2)); intros; ring).
    intros H. apply Rabs_le. split; [|apply H]. apply Ropp_le_cancel. rewrite Ropp_involutive, <- minus.
    apply (Rle_trans _ _ _ (H _)), total_le. intros m. right. f_equal. apply dot_eq. intros i _.
    rewrite !(dot_comm N (m i)), minus. ring.
  Qed.

  Lemma supports_entry ms e j : supports ms e -> (j < N)%nat -> Rabs (e j) <= total (fun m => sqrt (m j j)) ms.
  Proof.
    intros H small. assert (pick : forall a, dot (single j 1) a = a j)
      by (intros; unfold Vectors.dot; rewrite summed_single by easy; ring).
    rewrite <- pick. apply (Rle_trans _ _ _ (supports_size _ _ _ H)), total_le. intros m.
    unfold form. rewrite pick, dot_comm, pick. lra.
  Qed.

  (** ** The most that v e can be, for v in one of some bands *)

  Definition most {A} (f : A -> R) (l : list A) : R := fold_right (fun a => Rmax (f a)) 0 l.

  Lemma most_nonnegative {A} (f : A -> R) l : 0 <= most f l.
  Proof. induction l; simpl; [lra | eapply Rle_trans; [eassumption | apply Rmax_r]]. Qed.
  Lemma most_bounds {A} (f : A -> R) l a : In a l -> f a <= most f l.
  Proof. induction l; simpl; [easy|]. intros [->|]; [apply Rmax_l | eapply Rle_trans; [|apply Rmax_r]; auto]. Qed.

  Definition sizes (b : band) : vector := fun j => Rabs (real_vector (snd b) j).
  Definition swing (bands : list band) (e : vector) : R :=
    most (fun b => Rabs (dot (real_vector (fst b)) e) + dot (sizes b) (fun j => Rabs (e j))) bands.
  Definition reach (bands : list band) (m : matrix) : R :=
    most (fun b => sqrt (form m (real_vector (fst b))) + dot (sizes b) (fun j => sqrt (m j j))) bands.

  Definition range_reach (bands : list band) : (nat -> ranges) -> Range.t :=
    let near := map (fun b : band => (to_ranges N (fst b), to_ranges N (snd b))) bands in
    fun M => fold_right (fun b => Range.max (Range.add (Range.sqrt (range_form M (fst b)))
                                    (range_dot (fun j => Range.abs (snd b j)) (fun j => Range.sqrt (M j j)))))
               Range.zero near.

  Lemma in_reach bands M m : shape M m -> reach bands m ∈ range_reach bands M.
  Proof.
    intros (H & _). unfold reach, range_reach, form, range_form, sizes.
    induction bands; cbn [most map fold_right fst snd]; auto 9 with range.
  Qed.

  Lemma swing_reach bands ms e : supports ms e -> swing bands e <= total (reach bands) ms.
  Proof.
    intros H. unfold swing, reach. induction bands as [|b bands IH]; cbn [most fold_right].
    - clear. induction ms; simpl; lra.
    - apply Rmax_lub; [|apply (Rle_trans _ _ _ IH), total_le; intros; apply Rmax_r].
      eapply Rle_trans; [|apply total_le; intros; apply Rmax_l]. rewrite <- total_dot.
      apply Rplus_le_compat; [now apply supports_size | apply summed_le]. intros j small.
      apply Rmult_le_compat_l; [apply Rabs_pos | now apply supports_entry].
  Qed.

  Definition range_total (one : (nat -> ranges) -> Range.t) (Ms : list (nat -> ranges)) : Range.t :=
    fold_right (fun M => Range.add (one M)) Range.zero Ms.

  Lemma in_total bands Ms ms : Forall2 shape Ms ms -> total (reach bands) ms ∈ range_total (range_reach bands) Ms.
  Proof. induction 1; cbn [total range_total fold_right]; auto using in_reach with range. Qed.

  (** ** One step *)

  Definition turned (A m : matrix) : matrix := fun i j => dot (A i) (fun k => dot (m k) (A j)).
  Definition range_turned (A M : nat -> ranges) : nat -> ranges :=
    let half := memo2 N (fun j k => range_dot (M k) (A j)) in memo2 N (fun i j => range_dot (A i) (half j)).

  Lemma form_turned A m u : form (turned A m) u = form m (transposed N A u).
  Proof.
    unfold form. rewrite <- dot_rows. apply dot_eq. intros i _. f_equal. unfold turned.
    rewrite dot_comm, dot_swap. apply dot_eq. intros k _. f_equal. apply dot_swap.
  Qed.

  Lemma shape_turned A a M m : (forall i j, a i j ∈ A i j) -> shape M m -> shape (range_turned A M) (turned a m).
  Proof. intros H (I & P). split; [unfold turned, range_turned; auto 9 with range | intros; now rewrite form_turned].
    Qed.

  (** Widths would grow with each turn, so they are moved to the diagonal, and its upper end is taken. *)
  Definition recentred (M : nat -> ranges) : nat -> ranges :=
    let M := memo2 N M in
    let off := memo2 N (fun i j =>
      Range.mul (Range.abs (Range.sub (M i j) (Range.middle (M i j)))) (Range.inv (Range.of_Z 2))) in
    let spread := memo N (fun i => range_summed N (fun j => Range.add (off i j) (off j i))) in
    memo2 N (fun i j => Range.add (Range.middle (M i j))
      (range_single i (Range.max (spread i) (Range.top (spread i))) j)).

  Lemma recentred_sound M m : (forall i j, m i j ∈ M i j) ->
    exists r, (forall i j, r i j ∈ recentred M i j) /\ forall u, form m u <= form r u.
  Proof.
    intros H. unfold recentred. set (K := memo2 N M).
    assert (I : forall i j, m i j ∈ K i j) by (intros; now apply in_memo2).
    clearbody K. set (spread := memo N _). set (c i j := Range.middle_value (K i j)).
    set (off i j := Rabs (m i j - c i j) * / 2). set (d i := summed N (fun j => off i j + off j i)).
    assert (forall i, d i ∈ spread i) by (unfold d, spread, off, c; auto 10 with range).
    exists (fun i j => c i j + single i (Rmax (d i) (Range.top_value (spread i))) j).
    split; [unfold c; auto 8 with range|].
    intros u. rewrite (form_linear m c (fun i j => m i j - c i j) 1) by (intros; ring).
    rewrite (form_linear (fun i j => c i j + _) c (fun i => single i (Rmax (d i) (Range.top_value (spread i)))) 1)
      by (intros; ring).
    rewrite form_diagonal, !Rmult_1_l. apply Rplus_le_compat_l.
    apply (Rle_trans _ (summed N (fun i => summed N (fun j => u i * u i * off i j)) +
                        summed N (fun i => summed N (fun j => u j * u j * off i j)))).
    - rewrite summed_plus. apply summed_le. intros i _. unfold Vectors.dot. rewrite summed_scaled, summed_plus.
      apply summed_le. intros j _. unfold off, Rabs. pose proof (Rle_0_sqr (u i + u j)).
      pose proof (Rle_0_sqr (u i - u j)).
      unfold Rsqr in *. destruct (Rcase_abs _); nra.
    - rewrite (summed_swap N N (fun i j => u j * u j * off i j)), summed_plus. apply summed_le. intros i _.
      rewrite <- !summed_scaled, <- Rmult_plus_distr_l, summed_plus. fold (d i).
      pose proof (Rmax_l (d i) (Range.top_value (spread i))). nra.
  Qed.

  (** Any positive share is sound. *)
  Definition share_of (r : Range.t) : Range.t :=
    Range.add (Range.abs (Range.middle r)) (Range.inv (Range.of_Z (2 ^ 300))).
  Definition share_value (r : Range.t) : R := Rabs (Range.middle_value r) + / IZR (2 ^ 300).

  Lemma in_share r : share_value r ∈ share_of r.
  Proof. unfold share_value, share_of. auto with range. Qed.
  Lemma share_positive r : 0 < share_value r.
  Proof. apply Rplus_le_lt_0_compat; [apply Rabs_pos | now apply Rinv_0_lt_compat, IZR_lt]. Qed.

  (** One ellipsoid about the sum of an ellipsoid and a box. The weight T only guides the shares. *)
  Definition widened (T : nat -> ranges) : (nat -> ranges) -> ranges -> nat -> ranges :=
    let units := memo N (fun j => Range.sqrt (range_dot (fun i => T i j) (fun i => T i j))) in
    fun M rests =>
      let own := share_of (Range.sqrt (range_summed N (fun i => range_form M (T i)))) in
      let shares := memo N (fun i => share_of (Range.mul (rests i) (units i))) in
      let sum := Range.add own (range_summed N shares) in
      let factor := Range.mul sum (Range.inv own) in
      let diagonal := memo N (fun i =>
        Range.mul (Range.mul (rests i) (rests i)) (Range.mul sum (Range.inv (shares i)))) in
      recentred (fun i j => Range.add (range_single i (diagonal i) j) (Range.mul factor (M i j))).

  Lemma widened_sound T M m rests r : shape M m -> (forall i, r i ∈ rests i) ->
    exists w, shape (widened T M rests) w /\ forall u, sqrt (form m u) + dot (fun i => Rabs (u i)) r <= sqrt (form w u).
  Proof.
    intros (I & P) H. unfold widened. set (units := memo N (fun j => Range.sqrt _)).
    generalize (Range.sqrt (range_summed N (fun i => range_form M (T i)))). intros size.
    set (own := share_value size). set (s i := share_value (Range.mul (rests i) (units i))).
    set (sum := own + summed N s).
    set (wide i j := single i (r i * r i * (sum * / s i)) j + sum * / own * m i j).
    match goal with |- context [recentred ?W] => destruct (recentred_sound W wide) as (w & J & larger) end.
    { pose proof in_share. unfold wide, sum, own, s. auto 14 with range. }
    assert (bound : forall u, let x := sqrt (form m u) + dot (fun i => Rabs (u i)) r in x * x <= form w u).
    { intros u. eapply Rle_trans; [|apply larger].
      rewrite (form_linear wide (fun i => single i (r i * r i * (sum * / s i))) m (sum * / own)), form_diagonal by easy.
      assert (part : forall x q t, 0 < t -> x * x = q -> geometric x t (q * / t)).
      { intros x q t positive <-. pose proof (Rinv_0_lt_compat _ positive).
      repeat split; [lra | nra | right; field; lra]. }
      destruct (geometric_plus _ _ _ _ _ _ (part _ _ own (share_positive _) (sqrt_sqrt _ (P u)))
                  (geometric_summed N _ s _ (fun i =>
                    part (Rabs (u i) * r i) _ (s i) (share_positive _) eq_refl))) as (_ & _ & G).
      apply (Rle_trans _ _ _ G). fold sum. rewrite Rmult_plus_distr_l, summed_scaled, Rplus_comm. right.
      f_equal; [|ring].
      apply summed_eq. intros i _. unfold Rabs. destruct (Rcase_abs _); ring. }
    exists w. split; [split; [easy|] | intros u; apply below_root, bound].
    intros u. eapply Rle_trans; [|apply bound]. apply Rle_0_sqr.
  Qed.

  (** The next deviation is A e, and in each component a rest that some bands bound. *)
  Definition carried (T A : nat -> nat -> Exact.t) (rests : nat -> list band) : (nat -> ranges) -> nat -> ranges :=
    let widen := widened (to_ranges2 N T) in let A := to_ranges2 N A in
    let reaches := tabled (fun _ => Range.whole) N (fun i => range_reach (rests i)) in
    fun M => widen (range_turned A M) (memo N (fun i => reaches i M)).

  Theorem carried_sound T A rests Ms e next : deviates Ms e ->
    (forall i, (i < N)%nat -> Rabs (next i - dot (real_vector (A i)) e) <= swing (rests i) e) ->
    deviates (map (carried T A rests) Ms) next.
  Proof.
    intros (ms & shapes & H) near. set (a i := real_vector (A i)).
    assert (exists ws, Forall2 shape (map (carried T A rests) Ms) ws /\ forall u,
      total (fun m => sqrt (form m (transposed N a u)) + dot (fun i => Rabs (u i)) (fun i => reach (rests i) m)) ms
      <= total (fun w => sqrt (form w u)) ws) as (ws & wide & larger).
    { clear H. induction shapes as [|M m Ms ms one _ (ws & ? & others)];
      [exists []; split; [constructor | intros; simpl; lra]|].
      edestruct (widened_sound (to_ranges2 N T) _ _
                   (memo N (fun i => tabled (fun _ => Range.whole) N (fun i => range_reach (rests i)) i M))
                   (fun i => reach (rests i) m) (shape_turned _ a _ _ (in_to_ranges2 N A) one)) as (w & ? & first).
      { intros i. apply in_memo, (tabled_cases (fun f => _ ∈ f M)); auto using in_reach with range. }
      exists (w :: ws). split; [now constructor|]. intros u. apply Rplus_le_compat; [|apply others].
      now rewrite <- form_turned. }
    exists ws. split; [easy|]. intros u. eapply Rle_trans; [|apply larger]. rewrite <- total_dot.
    rewrite (dot_linear N u next u (fun i => dot (a i) e) u (fun i => next i - dot (a i) e) 1), dot_rows, Rmult_1_l
      by (intros; ring).
    apply Rplus_le_compat; [apply H|]. apply (Rle_trans _ _ _ (Rle_abs _)), dot_sizes. intros i small.
    apply (Rle_trans _ _ _ (near i small)). now apply swing_reach.
  Qed.

  (** ** Where deviations start *)

  (** A box, with one flat shape for each side that has a width. *)
  Fixpoint box_shapes (k : nat) (radius : nat -> Exact.t) : list (nat -> ranges) :=
    match k with
    | O => []
    | S k => let r := Range.of_exact (radius k) in
             if Exact.eqb (radius k) Exact.zero then box_shapes k radius
             else (fun i => range_single i (range_single k (Range.mul r r) i)) :: box_shapes k radius
    end.

  Lemma box_deviates radius e : (forall j, (j < N)%nat -> Rabs (e j) <= real (radius j)) ->
    deviates (box_shapes N radius) e.
  Proof.
    intros H. enough (forall k, (k <= N)%nat -> exists ms, Forall2 shape (box_shapes k radius) ms /\
      forall u, summed k (fun j => u j * e j) <= total (fun m => sqrt (form m u)) ms) as all by now apply all.
    induction k as [|k IH]; intros small; [exists []; split; [constructor | intros; simpl; lra]|].
    destruct IH as (ms & ? & others); [lia|]. specialize (H k small). cbn [box_shapes summed].
    assert (square : e k * e k <= real (radius k) * real (radius k)) by (unfold Rabs in H; destruct (Rcase_abs _); nra).
    destruct (Exact.eqb_spec (radius k) Exact.zero) as [null|_].
    - exists ms. split; [easy|]. intros u. rewrite null, Exact.real_zero in square. replace (e k) with 0 by nra.
      specialize (others u). lra.
    - exists ((fun i => single i (single k (real (radius k) * real (radius k)) i)) :: ms).
      split; [constructor; [split; [auto 6 with range|] | easy]|]; intros u; cbn [total fold_right];
        rewrite form_diagonal, summed_single by easy; [nra|].
      apply Rplus_le_compat; [apply below_root; nra | apply others].
  Qed.

  Definition ball_shape (V : nat -> nat -> Exact.t) :=
    range_turned (to_ranges2 N V) (fun i => range_single i (Range.of_Z 1)).

  Lemma ball_deviates V y e : dot y y <= 1 -> (forall i, (i < N)%nat -> e i = dot (real_vector (V i)) y) ->
    deviates [ball_shape V] e.
  Proof.
    intros small image. assert (identity : forall u, form (fun i => single i 1) u = dot u u)
      by (intros; rewrite form_diagonal; apply summed_eq; intros; ring).
    exists [turned (fun i => real_vector (V i)) (fun i => single i 1)]. split.
    - constructor; [apply shape_turned; [apply in_to_ranges2|] | easy].
      split; [auto with range | intros u; rewrite identity; apply (cauchy N u u)].
    - intros u. simpl. rewrite form_turned, identity, Rplus_0_r.
      rewrite (dot_eq N u u e (fun i => dot (real_vector (V i)) y)), dot_rows by (intros; now rewrite image).
      apply below_root. edestruct (cauchy N) as (? & _ & bound). apply (Rle_trans _ _ _ bound). nra.
  Qed.
End Shapes.
