(** * Bounds on the slopes of f on a polytope: certify/checker/enclosing/slope_bounds.py, and 12.3 of the specification *)
Require Export Shapes Tangents Tables.

(** Weights, and a bound on their sum. *)
Definition row : Type := (nat -> Exact.t) * Exact.t.

(** Which bound serves each choice of sides. The sides that are left at a [Piece] may be any. *)
Inductive cases := Piece (bound : nat) | Sides (lower upper : cases).

(** The program must compute f and then the curved limits, at the places [answers]. A bound is a matrix of centres and
    one of radii. *)
Record slopes := Slopes {
  program : list instruction; answers : list N; by_sides : cases;
  slope_bounds : list (list (list number) * list (list number)); middle : list (list number); slope_proof : script
}.

Fixpoint spelled (c : cases) (signs : list polynomial) : list (list polynomial * nat) :=
  match c, signs with
  | Piece k, _ => [(signs, k)]
  | Sides lower _, [] => spelled lower []
  | Sides lower upper, _ :: signs =>
    let side s c := map (fun r => (Const (Exact.of_Z s) :: fst r, snd r)) (spelled c signs) in
    side (-1)%Z lower ++ side 1%Z upper
  end.

Lemma spelled_complete z c : forall signs, Forall is_sign (map (value z) signs) ->
  exists r, In r (spelled c signs) /\ map (value z) (fst r) = map (value z) signs.
Proof.
  induction c as [k|lower IHl upper IHu]; intros signs valid; [exists (signs, k); simpl; auto|].
  destruct signs as [|s signs]; [now apply IHl|]. apply Forall_cons_iff in valid as ([sign|sign] & valid);
    [destruct (IHu _ valid) as (r & ? & ?); exists (Const (Exact.of_Z 1) :: fst r, snd r)
    |destruct (IHl _ valid) as (r & ? & ?); exists (Const (Exact.of_Z (-1)) :: fst r, snd r)];
    (split; [cbn [spelled]; rewrite in_app_iff, !in_map_iff; eauto | cbn [fst map value]; rewrite Exact.real_of_Z;
      congruence]).
Qed.

(** Each of the first k quantities is within its radius of its centre. *)
Definition near_facts (k : nat) (b : band) (p : nat -> polynomial) : list fact :=
  flat_map (fun i => let off := sub (p i) (Const (fst b i)) in let r := Const (snd b i) in
                     [AtMost (sub off r); AtMost (sub (neg off) r)]) (seq 0 k).

Lemma near_sound z k b p : Forall (true_of z) (near_facts k b p) ->
  forall i, (i < k)%nat -> Rabs (value z (p i) - real (fst b i)) <= real (snd b i).
Proof.
  unfold near_facts. rewrite Forall_flat_map, Forall_forall. intros H i small.
  specialize (H i ltac:(apply in_seq; lia)).
  rewrite !Forall_cons_iff in H. cbn [true_of] in H. evaluate in H. apply Rabs_le. lra.
Qed.

Section Slopes.
  Context (Q : system) (curved : block).
  Notation n := (states Q).
  Definition size := (n + disturbances Q)%nat.
  Definition height := (n + length (outputs curved))%nat.
  Notation dot := (dot size).

  Definition satisfied (rows : list row) (p : vector) : Prop :=
    Forall (fun r : row => dot (real_vector (fst r)) p <= real (snd r)) rows.
  Definition row_facts (rows : list row) (p : list polynomial) : list fact :=
    map (fun r : row => AtMost (sub (weighted size (fst r) (fun j => nth j p nought)) (Const (snd r)))) rows.

  Lemma row_facts_spec z rows p : Forall (true_of z) (row_facts rows p) <-> satisfied rows (vec (map (value z) p)).
  Proof.
    assert (alike : forall a, dot a (fun j => value z (nth j p nought)) = dot a (vec (map (value z) p)))
      by (intros; apply dot_eq; intros; now rewrite value_nth).
    clear curved. unfold row_facts, satisfied. rewrite Forall_map.
    split; apply Forall_impl; intros r; cbn [true_of]; rewrite value_sub, value_weighted, alike; simpl; lra.
  Qed.

  (** f and the curved limits, at a point that lists x and w. *)
  Definition both_at (p : list R) : vector := vec (successor Q (firstn n p) (skipn n p) ++ values [firstn n p] curved).
  Definition steps_at (p : list R) : Prop :=
    step_defined Q (firstn n p) (skipn n p) /\ length (successor Q (firstn n p) (skipn n p)) = n.

  Context (rows : list row) (E : slopes).

  Definition band_of (i : nat) (bound : list (list number) * list (list number)) : band :=
    (exacts2 (fst bound) i, exacts2 (snd bound) i).
  Definition bands (i : nat) (less : nat -> Exact.t) : list band :=
    map (fun bound => (fun j => Exact.sub (fst (band_of i bound) j) (less j), snd (band_of i bound))) (slope_bounds E).

  Let answer {A} (default : A) (l : list A) (i : nat) : A := nth (N.to_nat (nth i (answers E) 0%N)) l default.
  Let bound_at (k : nat) := nth k (slope_bounds E) ([], []).

  Definition built_column (p : list polynomial) (case : list polynomial * nat) (j : nat) : builder (list fact) :=
    d <- built_tangent (program E) (fst case) p (map (fun i =>
      if (i =? j)%nat then Const Exact.one else nought) (seq 0 size));;
    let bound := bound_at (snd case) in
    done (near_facts height (fun i => fst (band_of i bound) j, fun i => snd (band_of i bound) j) (answer nought d)).

  Definition built_slopes : builder run :=
    let p := map symbol (numbered 0 size) in let x := firstn n p in
    let all := spelled (by_sides E) (map symbol (numbered size (kinks (program E)))) in
    step <- built_step Q x (skipn n p);; more <- built_values [x] curved;;
    own <- built_executed (program E) p;; conditions <- built_regular (program E) p;;
    entries <- build_all (fun r => built_column p (fst r) (snd r)) (list_prod all (seq 0 size));;
    let alike := near_facts height (fun _ => Exact.zero, fun _ => Exact.zero)
                   (fun i => sub (nth i (fst step ++ more) nought) (answer nought own i)) in
    done (Run (row_facts rows p) (alike ++ conditions ++ concat entries ++ snd step)
            ((length (fst step) =? n)%nat &&& forallb (fun r => (snd r <? length (slope_bounds E))%nat) all)).

  Definition slopes_accepted : bool := entails size (kinks (program E)) built_slopes (slope_proof E).

  Let within_bound (signs p : list R) bound (j : nat) : Prop := forall i, (i < height)%nat ->
    Rabs (answer 0 (tangent (program E) signs p (map (single j 1) (seq 0 size))) i - real (fst (band_of i bound) j))
    <= real (snd (band_of i bound) j).

  Lemma yields_column z p r : yields z (built_column p (fst r) (snd r)) (fun facts => Forall (true_of z) facts ->
    within_bound (map (value z) (fst (fst r))) (map (value z) p) (bound_at (snd (fst r))) (snd r)).
  Proof.
    unfold built_column. build. intros i small. eapply Rle_trans; [right | apply (near_sound _ _ _ _ H0 i small)].
    unfold answer. rewrite value_nth, H, map_map. do 4 f_equal. apply map_ext. intros k. unfold single.
    destruct (k =? _)%nat; now evaluate.
  Qed.

  Context (ok : slopes_accepted = true).

  Lemma at_point p signs : length p = size -> satisfied rows (vec p) -> length signs = kinks (program E) ->
    Forall is_sign signs ->
    steps_at p /\ regular (program E) p /\
      (forall i, (i < height)%nat -> both_at p i = answer 0 (executed false (program E) p) i) /\
    exists bound, In bound (slope_bounds E) /\ forall j, (j < size)%nat -> within_bound signs p bound j.
  Proof.
    intros P inside counted valid. apply (entails_sound _ _ _ _ p signs _ ok P counted). intros z at_p at_signs.
    pose proof (fun p l => yields_all z _ _ l (yields_column z p)) as columns. unfold built_slopes. cbv zeta. build.
    clear columns.
    intros (sized%Nat.eqb_eq & listed)%both. cbn [premises conclusions]. rewrite row_facts_spec, at_p, !Forall_app.
    intros shown. destruct (shown inside) as (alike & conditions & entries & guards).
    destruct H3 as (next & defined). cbn [map] in *. rewrite <- ?firstn_map, <- ?skipn_map, at_p in *.
    split; [split; [tauto | now rewrite <- next, map_length]|]. split; [auto|]. split.
    - intros i small. generalize (near_sound _ _ _ _ alike i small). unfold answer, both_at, vec. cbn [fst snd].
      rewrite value_sub, !value_nth, map_app, next, H2, H1, Exact.real_zero. unfold Rabs. destruct (Rcase_abs _); lra.
    - rewrite <- at_signs in valid. destruct (spelled_complete z (by_sides E) _ valid) as (r & chosen & same).
      exists (bound_at (snd r)). split; [apply nth_In, Nat.ltb_lt; rewrite forallb_forall in listed; auto|].
      intros j small. rewrite <- at_signs, <- same.
      assert (wanted : In (r, j)
        (list_prod (spelled (by_sides E) (map symbol (numbered size (kinks (program E))))) (seq 0 size)))
        by (apply in_prod; [easy | apply in_seq; lia]).
      clear - H wanted entries. induction H; [easy|]. apply Forall_app in entries as (? & ?).
      destruct wanted as [->|]; auto.
  Qed.

  Lemma at_any_point p : length p = size -> satisfied rows (vec p) ->
    steps_at p /\ regular (program E) p /\ forall i, (i < height)%nat ->
      both_at p i = answer 0 (executed true (program E) p) i.
  Proof.
    intros P inside. destruct (at_point p (repeat 1 (kinks (program E))) P inside (repeat_length _ _)) as
      (? & fine & ? & _).
    - apply Forall_forall. intros s ->%repeat_spec. now left.
    - now rewrite (settled_alike _ _ fine).
  Qed.

  Theorem slopes_sound p q i a : length p = size -> length q = size -> satisfied rows (vec p) ->
    satisfied rows (vec q) ->
    (i < height)%nat -> let e j := vec q j - vec p j in
    Rabs (both_at q i - both_at p i - dot (real_vector a) e) <= swing size (bands i a) e.
  Proof.
    intros P Q' first second small e. set (line t := map (fun j => vec p j + t * e j) (seq 0 size)).
    assert (counted : forall t, length (line t) = size) by (intros; unfold line; now rewrite map_length, seq_length).
    assert (beyond : forall j, (size <= j)%nat -> vec p j = 0 /\ e j = 0)
      by (intros; unfold e, vec; rewrite !nth_overflow by lia; lra).
    assert (on_line : forall t j, vec (line t) j = vec p j + t * e j).
    { intros t j. unfold line. rewrite vec_tabled. destruct (Nat.ltb_spec j size) as [|(-> & ->)%beyond]; lra. }
    assert (line 0 = p /\ line 1 = q) as (start & finish).
    { split; apply (nth_ext _ _ 0 0); rewrite ?counted; auto; intros j _; etransitivity; try apply on_line;
      unfold e, vec; ring. }
    assert (inside : forall t, 0 <= t <= 1 -> satisfied rows (vec (line t))).
    { intros t range. generalize (Forall_and first second). apply Forall_impl. intros r.
      rewrite (dot_linear size _ (vec q) (real_vector (fst r)) (vec p) (real_vector (fst r)) e 1) by (intros; unfold e;
        ring).
      rewrite (dot_linear size _ (vec (line t)) (real_vector (fst r)) (vec p) (real_vector (fst r)) e t)
        by (intros; rewrite on_line; ring). nra. }
    set (g t := answer 0 (executed true (program E) (line t)) i - t * dot (real_vector a) e).
    replace (both_at q i - _ - _) with (g 1 - g 0).
    2: { unfold g. rewrite start, finish, <- !(fun p P inside => proj2 (proj2 (at_any_point p P inside))) by easy. ring.
    }
    apply mean_value. intros t k range. pose proof (inside t range) as here.
    destruct (rate_program size (fun j => k * e j) (program E) (fun h => line (t + h * k)) (fun j =>
      map (single j 1) (seq 0 size)))
      as (signs & enough & valid & rates); replace (t + 0 * k) with t in * by ring.
    - intros j. apply (rate_equal _ _ _ _ (rate_line (vec p j + t * e j) (k * e j))).
      + intros h. etransitivity; [apply on_line | ring].
      + unfold Vectors.dot. destruct (Nat.ltb_spec j size) as [listed|outside].
        * rewrite <- (Rmult_1_l (k * e j)), <- (summed_single size j 1 (fun j => k * e j)) by easy. apply summed_eq.
        intros l _.
          f_equal. etransitivity; [apply vec_tabled|]. unfold single.
          now rewrite (proj2 (Nat.ltb_lt _ _) listed), Nat.eqb_sym.
        * rewrite (proj2 (beyond j outside)), summed_zero; [ring|]. intros.
        rewrite nth_overflow; [ring | now rewrite map_length, seq_length].
    - now apply at_any_point.
    - destruct (at_point _ signs (counted t) here enough valid) as (_ & _ & _ & bound & listed & near).
      set (J j := answer 0 (tangent (program E) signs (line t) (map (single j 1) (seq 0 size))) i).
      exists (dot J e - dot (real_vector a) e). split.
      + eapply Rle_trans; [|apply most_bounds, in_map, listed]. cbn [fst snd].
        set (c := real_vector (fun j => Exact.sub _ _)).
        replace (dot J e - _) with (dot c e + dot e (fun j => J j - real (fst (band_of i bound) j))).
        * apply (Rle_trans _ _ _ (Rabs_triang _ _)), Rplus_le_compat_l. rewrite (dot_comm _ (sizes _)).
          apply dot_sizes. intros j J'. eapply Rle_trans; [now apply near | apply Rle_abs].
        * apply (Rplus_eq_reg_r (dot (real_vector a) e)). ring_simplify. unfold Vectors.dot. rewrite !summed_plus.
          apply summed_eq. intros. unfold c, real_vector. rewrite Exact.real_sub. ring.
      + eapply rate_equal; [apply rate_plus; [apply (rates (N.to_nat (nth i (answers E) 0%N)))|
          apply (rate_line (- t * dot (real_vector a) e) (- k * dot (real_vector a) e))] | intros; unfold g, answer;
            ring|].
        rewrite Rmult_minus_distr_l. unfold Vectors.dot at 1. rewrite summed_scaled. unfold Rminus. f_equal; [|ring].
        apply summed_eq. intros. unfold J, answer. ring.
  Qed.
End Slopes.
