(** * Tightened pull-back: certify/checker/kinds/tightened.py, and section 12 of the specification *)
Require Export Orbits Slopes.
From Coq Require Import FunctionalExtensionality.

(** Weights on the states, and a bound on their sum. *)
Definition cut : Type := list number * number.
Inductive move := Cut (new : list cut) | Step (growth : list number).

Definition difference (y x : list R) : vector := fun j => vec y j - vec x j.
Definition reals_of (l : list number) : list R := map (fun c => real (exact c)) l.

(** ** The set. Its conditions are L curved limits and then the cuts, each with a shift. Sums run over N entries *)
Section TheSet.
  Context (n N L : nat) (f : list R -> list R) (defined : list R -> Prop) (curved : list R -> list R).
  Context (centre : list number) (weight : list (list number)).

  Definition cut_at (cuts : list cut) (i : nat) : cut := nth (i - L) cuts ([], P 0 0).
  Definition condition_at (cuts : list cut) (i : nat) (x : list R) : R :=
    if (i <? L)%nat then vec (curved x) i
    else dot N (real_vector (exacts (fst (cut_at cuts i)))) (vec x) - real (exact (snd (cut_at cuts i))).
  Definition meets (cuts : list cut) (shift : vector) (x : list R) : Prop :=
    length x = n /\ forall i, (i < L + length cuts)%nat -> condition_at cuts i x + shift i <= 0.

  Definition weighed (e : vector) : vector := fun i => dot N (real_vector (exacts2 weight i)) e.
  Definition in_ellipsoid (x : list R) : Prop :=
    length x = n /\ let v := weighed (difference x (reals_of centre)) in dot N v v <= 1.

  Fixpoint stays (moves : list move) (cuts : list cut) (shift : vector) (x : list R) : Prop :=
    match moves with
    | [] => in_ellipsoid x
    | Cut new :: moves => stays moves (cuts ++ new) shift x
    | Step growth :: moves =>
      meets cuts shift x /\ defined x /\ stays moves cuts (fun i => shift i + Rabs (real (exacts growth i))) (f x)
    end.
End TheSet.

Record tightening := Tightening {
  curved : block; middle_point : list number; weight : list (list number); first_cuts : list cut; moves : list move;
  first_slopes : slopes; later_slopes : list slopes;
  inverse : list (list number);  (* of the weight *)
  W_faces : list cut;  (* on x and w *)
  half_widths : list number;  (* of W, after a 0 for each state *)
  at_middle : list number * list number;  (* f and the curved limits there, as centres and radii *)
  W_proof : script; middle_proof : script; X_proof : script
}.

Lemma vec_app x w j : vec (x ++ w) j = if (j <? length x)%nat then vec x j else vec w (j - length x).
Proof. unfold vec. destruct (Nat.ltb_spec j (length x)); [apply app_nth1 | apply app_nth2]; lia. Qed.

Lemma past a b : (a + b - a = b)%nat.
Proof. lia. Qed.

Lemma vec_beyond x j : (length x <= j)%nat -> vec x j = 0.
Proof. apply nth_overflow. Qed.

Fixpoint exact_dot (k : nat) (a b : nat -> Exact.t) : Exact.t :=
  match k with O => Exact.zero | S k => Exact.add (Exact.mul (a k) (b k)) (exact_dot k a b) end.

Lemma real_dot k a b : real (exact_dot k a b) = dot k (real_vector a) (real_vector b).
Proof. unfold dot, real_vector. induction k; cbn [exact_dot summed]; evaluate; congruence. Qed.

Fixpoint squares (k : nat) (p : nat -> polynomial) : polynomial :=
  match k with O => nought | S k => let q := p k in add (mul q q) (squares k p) end.

Lemma value_squares z k p v : (forall i, value z (p i) = v i) -> value z (squares k p) = dot k v v.
Proof. intros H. unfold dot. induction k; cbn [squares summed]; evaluate; rewrite ?H; congruence. Qed.

Section Checker.
  Context (Q : system) (C : tightening).
  Notation n := (states Q).
  Notation N := (size Q).
  Notation L := (length (outputs (curved C))).
  Notation dot := (dot N).
  Let f x := successor Q x (centre Q).
  Let defined x := step_defined Q x (centre Q).
  Let curves x := values [x] (curved C).
  Let c := reals_of (middle_point C).
  Let T := exacts2 (weight C).
  Let nothing : nat -> Exact.t := fun _ => Exact.zero.
  Notation meets := (meets n N L curves).
  Notation in_core := (in_ellipsoid n N (middle_point C) (weight C)).
  Notation stays := (stays n N L f defined curves (middle_point C) (weight C)).

  Definition tightened : list R -> Prop := stays (moves C) (first_cuts C) (fun _ => 0).

  Definition on_states (r : cut) : row :=
    (fun j => if (j <? n)%nat then exacts (fst r) j else Exact.zero, exact (snd r)).
  Let faces : list row := map (fun r : cut => (exacts (fst r), exact (snd r))) (W_faces C).
  Definition sloped (cuts : list cut) (E : slopes) : bool :=
    slopes_accepted Q (curved C) (map on_states cuts ++ faces) E.

  Definition turn (E : slopes) (i : nat) : nat -> Exact.t := if (i <? n)%nat then exacts2 (middle E) i else nothing.
  Definition rests (E : slopes) (i : nat) : list band := if (i <? n)%nat then bands E i (turn E i) else [].
  Definition gradients (cuts : list cut) (E : slopes) (i : nat) : list band :=
    if (i <? L)%nat then bands E (n + i) nothing else [(exacts (fst (cut_at L cuts i)), nothing)].
  Let half j := Exact.abs (exacts (half_widths C) j).
  Let conditions := (L + length (first_cuts C) + length (flat_map (fun m => match m with Cut new => new | _ =>
    [] end) (moves C)))%nat.

  (** *** The ellipsoid *)

  Definition middle_range (i : nat) : Range.t :=
    let r := Range.of_exact (exacts (snd (at_middle C)) i) in
    Range.add (Range.of_exact (exacts (fst (at_middle C)) i)) (Range.join (Range.neg r) r).
  Definition point_ranges := to_ranges N (exacts (middle_point C)).
  Definition ball := [ball_shape N (exacts2 (inverse C))].

  Definition inverted : bool :=
    below N (fun i => below n (fun j => Exact.eqb (exact_dot N (exacts2 (inverse C) i) (fun k => T k j))
                                                  (if (j =? i)%nat then Exact.one else Exact.zero))).

  Definition core_meets (cuts : list cut) (E : slopes) (shift : ranges) : bool :=
    let ball := ball in let point := point_ranges in
    below (L + length cuts) (fun i =>
      let r := cut_at L cuts i in
      let here := if (i <? L)%nat then middle_range (n + i)
                  else Range.sub (range_dot N (to_ranges N (exacts (fst r))) point) (Range.of_exact (exact (snd r))) in
      surely NotPositive (Range.add here
        (Range.add (shift i) (range_total (range_reach N (gradients cuts E i)) ball)))).

  (** The norm of all that is added to the linear part of a step. *)
  Definition spent (E : slopes) (Ms : list (nat -> ranges)) : Range.t :=
    let ball := ball in let weights := to_ranges2 N T in
    let drift := memo N (fun j => if (j <? n)%nat then Range.sub (middle_range j) (point_ranges j) else Range.zero) in
    let rest := memo N (fun j => range_total (range_reach N (rests E j)) ball) in
    let parts := memo N (fun i => Range.add (Range.abs (range_dot N (weights i) drift))
                   (Range.add (range_dot N (fun j => Range.abs (weights i j)) rest)
                      (range_total (range_reach N [(T i, nothing)]) Ms))) in
    Range.sqrt (range_dot N parts parts).

  Definition contracts (E : slopes) (Ms : list (nat -> ranges)) : bool :=
    match Range.ends (spent E Ms) with
    | None => false
    | Some (_, most) =>
      let room := Exact.sub Exact.one most in
      let e j := if (j <? n)%nat then symbol (Pos.of_succ_nat j) else nought in
      let norm e := squares N (fun i => weighted N (T i) e) in
      Exact.leb most Exact.one
      &&& never_positive N (sub (norm (fun j => weighted N (turn E j) e)) (scale (Exact.mul room room) (norm e)))
    end.

  (** *** The steps. What a phase needs is computed once, when it starts *)

  Definition stepper (cuts : list cut) (E : slopes) : ranges -> list (nat -> ranges) -> bool * list (nat -> ranges) :=
    let count := (L + length cuts)%nat in let carry := carried N T (turn E) (rests E) in
    let reaches := map (fun i => (i, range_reach N (gradients cuts E i))) (seq 0 count) in
    fun growth Ms =>
      (all (fun r => surely NotPositive (Range.sub (range_total (snd r) Ms) (growth (fst r)))) reaches, map carry Ms).

  Fixpoint paid (count : nat) (moves : list move) (later : list slopes) (cuts : list cut) (E : slopes)
      (step : ranges -> list (nat -> ranges) ->
        bool * list (nat -> ranges)) (shift : ranges) (Ms : list (nat -> ranges)) : bool :=
    match moves, later with
    | [], _ => core_meets cuts E shift &&& contracts E Ms
    | Cut new :: moves, E :: later =>
      sloped (cuts ++ new) E &&& paid count moves later (cuts ++ new) E (stepper (cuts ++ new) E) shift Ms
    | Cut _ :: _, [] => false
    | Step written :: moves, _ =>
      let growth := memo count (fun i => Range.abs (Range.of_exact (exacts written i))) in let r := step growth Ms in
      fst r &&& paid count moves later cuts E step (memo count (fun i => Range.add (shift i) (growth i))) (snd r)
    end.

  (** *** What scripts show about W, the middle point and X *)

  Let xs := map symbol (numbered 0 n).
  Let ws := map symbol (numbered n (disturbances Q)).

  Definition built_W : builder run :=
    box <- built_holds [ws] (disturbance_box Q);; w <- built_values [[]] (disturbance_box Q);;
    let off j := sub (nth j (xs ++ ws) nought) (nth j (xs ++ w) nought) in
    done (Run box (row_facts Q faces (xs ++ ws) ++ near_facts N (nothing, half) off) true).

  Definition built_middle : builder run :=
    let x := map (fun c => Const (exact c)) (middle_point C) in
    w <- built_values [[]] (disturbance_box Q);; step <- built_step Q x w;; more <- built_values [x] (curved C);;
    let near := near_facts (n + L) (exacts (fst (at_middle C)), exacts (snd (at_middle C))) (fun i =>
      nth i (fst step ++ more) nought) in
    done (Run [] (row_facts Q faces (xs ++ w) ++ near) ((length w =? disturbances Q)%nat &&&
      (length (middle_point C) =? n)%nat &&& (length (fst step) =? n)%nat)).

  Definition built_X : builder run :=
    w <- built_values [[]] (disturbance_box Q);; step <- built_step Q xs w;; more <- built_values [xs] (curved C);;
    limits <- built_holds [xs] (limits Q);;
    done (Run (map AtMost more ++ row_facts Q (map on_states (first_cuts C)) (xs ++ w) ++ snd step) limits true).

  Definition tightening_accepted : bool :=
    let E := first_slopes C in
    entails n (disturbances Q) built_W (W_proof C) &&& entails n 0 built_middle (middle_proof C)
    &&& entails n 0 built_X (X_proof C) &&& inverted &&& sloped (first_cuts C) E
    &&& paid conditions (moves C) (later_slopes C) (first_cuts C) E (stepper (first_cuts C) E) (fun _ => Range.zero)
          (map (carried N T (turn E) (rests E)) (box_shapes N half)).

  (** ** Soundness *)

  Definition allowed (w : list R) : Prop :=
    length w = disturbances Q /\ forall x, length x = n -> satisfied Q faces (vec (x ++ w)).
  Definition within (cuts : list cut) (x : list R) : Prop :=
    length x = n /\ forall i, (L <= i < L + length cuts)%nat -> condition_at N L curves cuts i x <= 0.

  Lemma meets_within cuts shift x : (forall i, 0 <= shift i) -> meets cuts shift x -> within cuts x.
  Proof. intros positive (X & H). split; [easy|]. intros i (_ & small%H). specialize (positive i). lra. Qed.

  Lemma within_rows cuts x w : within cuts x -> satisfied Q (map on_states cuts) (vec (x ++ w)).
  Proof.
    intros (X & H). apply Forall_map, Forall_nth. intros i default small. specialize (H (L + i)%nat ltac:(lia)).
    unfold condition_at, cut_at in H. rewrite (proj2 (Nat.ltb_ge _ _)), past, (nth_indep _ _ default) in H by lia.
    erewrite dot_eq; [apply Rminus_le, H|]. intros j _. unfold real_vector. cbn [on_states fst]. rewrite vec_app, X.
    destruct (Nat.ltb_spec j n); [easy | rewrite Exact.real_zero, (vec_beyond x) by lia; ring].
  Qed.

  Lemma split_point (x w : list R) : length x = n -> firstn n (x ++ w) = x /\ skipn n (x ++ w) = w.
  Proof. intros <-. now rewrite firstn_app, skipn_app, firstn_all, skipn_all, Nat.sub_diag, app_nil_r. Qed.

  Lemma same_disturbance y x w : length y = n -> length x = n -> difference (y ++ w) (x ++ w) = difference y x.
  Proof.
    intros Y X. extensionality j. unfold difference. rewrite !vec_app, X, Y.
    destruct (Nat.ltb_spec j n); [easy | rewrite (vec_beyond x), (vec_beyond y) by lia; ring].
  Qed.

  Lemma dot_nothing e : dot (real_vector nothing) e = 0.
  Proof. apply summed_zero. intros. unfold real_vector, nothing. rewrite Exact.real_zero. ring. Qed.

  Lemma swing_exact a e : Rabs (dot (real_vector a) e) <= swing N [(a, nothing)] e.
  Proof.
    eapply Rle_trans; [|apply Rmax_l]. rewrite <- (Rplus_0_r (Rabs _)) at 1.
    apply Rplus_le_compat_l, summed_nonnegative.
    intros. apply Rmult_le_pos; apply Rabs_pos.
  Qed.

  Lemma bounded_swing bands Ms e : deviates N Ms e ->
    exists r, r ∈ range_total (range_reach N bands) Ms /\ swing N bands e <= r.
  Proof. intros (ms & ? & ?). exists (total (reach N bands) ms). auto using in_total, swing_reach. Qed.

  Lemma still Ms e : deviates N Ms e -> forall x, deviates N Ms (difference x x).
  Proof.
    intros (ms & ? & _) x. exists ms. split; [easy|]. intros u. unfold Vectors.dot.
    rewrite summed_zero by (intros; unfold difference; ring).
    clear. induction ms; simpl; [lra | apply Rplus_le_le_0_compat; auto using sqrt_pos].
  Qed.

  Section Phase.
    Context (cuts : list cut) (E : slopes) (ok : sloped cuts E = true) (calm : allowed (centre Q)).

    Lemma in_domain_of x w : within cuts x -> allowed w ->
      length (x ++ w) = N /\ satisfied Q (map on_states cuts ++ faces) (vec (x ++ w)).
    Proof.
      intros X (W & sides). split; [now rewrite app_length, W, (proj1 X)|].
      apply Forall_app. split; [now apply within_rows | apply sides, X].
    Qed.

    Lemma steps_from x w : within cuts x -> allowed w -> step_defined Q x w /\ length (successor Q x w) = n.
    Proof.
      intros X W. destruct (in_domain_of x w X W) as (counted & inside),
        (split_point x w (proj1 X)) as (first & second).
      destruct (at_any_point _ _ _ _ ok _ counted inside) as (H & _). unfold steps_at in H.
      now rewrite first, second in H.
    Qed.

    Lemma moved x w y v i a : within cuts x -> allowed w -> within cuts y -> allowed v -> (i < n + L)%nat ->
      let e := difference (y ++ v) (x ++ w) in
      Rabs ((if (i <? n)%nat then difference (successor Q y v) (successor Q x w) i else difference (curves y) (curves x)
        (i - n))
            - dot (real_vector a) e) <= swing N (bands E i a) e.
    Proof.
      intros X W Y V small. destruct (in_domain_of x w X W) as (P & first), (in_domain_of y v Y V) as (P' & second).
      generalize (slopes_sound _ _ _ _ ok _ _ i a P P' first second small). unfold both_at.
      destruct (split_point x w (proj1 X)) as (-> & ->), (split_point y v (proj1 Y)) as (-> & ->).
      rewrite !(vec_app (successor _ _ _)), (proj2 (steps_from x w X W)), (proj2 (steps_from y v Y V)).
      now destruct (i <? n)%nat.
    Qed.

    Lemma rest_bounded x w y v i : within cuts x -> allowed w -> within cuts y -> allowed v ->
      let e := difference (y ++ v) (x ++ w) in
      Rabs (difference (successor Q y v) (successor Q x w) i - dot (real_vector (turn E i)) e) <= swing N (rests E i) e.
    Proof.
      intros X W Y V. generalize (moved x w y v i (turn E i) X W Y V). unfold rests, turn.
      destruct (Nat.ltb_spec i n); intros near; [apply near; lia|]. cbv zeta. rewrite dot_nothing. unfold difference.
      rewrite !vec_beyond, !Rminus_0_r,
        Rabs_R0 by now rewrite (proj2 (steps_from _ _ X W)) || rewrite (proj2 (steps_from _ _ Y V)).
      apply most_nonnegative.
    Qed.

    (** The cuts come first, and put y where the slopes of the curved limits are known. *)
    Lemma keeps shift x y : (forall i, 0 <= shift i) -> length y = n ->
      meets cuts (fun i => shift i + swing N (gradients cuts E i) (difference y x)) x -> meets cuts shift y.
    Proof.
      intros positive Y H.
      assert (X : within cuts x) by (revert H; apply meets_within; intros; apply Rplus_le_le_0_compat, most_nonnegative;
        auto).
      assert (flat : forall i, (L <= i < L + length cuts)%nat -> condition_at N L curves cuts i y + shift i <= 0).
      { intros i (late%Nat.ltb_ge & small%H). unfold condition_at, gradients in *. rewrite late in *.
        set (a := exacts (fst (cut_at L cuts i))) in *.
        pose proof (Rle_trans _ _ _ (Rle_abs _) (swing_exact a (difference y x))).
        rewrite (dot_linear N (real_vector a) (vec y) (real_vector a) (vec x) (real_vector a) (difference y x) 1)
          by (intros; unfold difference; ring). lra. }
      assert (Y' : within cuts y) by (split; [easy|]; intros i listed%flat; specialize (positive i); lra).
      split; [easy|]. intros i small. destruct (i <? L)%nat eqn:early; [|apply Nat.ltb_ge in early; auto].
      apply H in small. generalize (moved x _ y _ (n + i) nothing X calm Y' calm). unfold condition_at, gradients in *.
      rewrite early in *. apply Nat.ltb_lt in early. cbv zeta.
      rewrite same_disturbance, dot_nothing, (proj2 (Nat.ltb_ge _ _)), past by (lia || apply X).
      intros near. specialize (near ltac:(lia)). apply (Rle_trans _ _ _ (Rle_abs _)) in near.
      unfold difference at 1 in near. lra.
    Qed.
  End Phase.

  Section Core.
    Context (calm : allowed (centre Q)) (counted : length c = n) (invertible : inverted = true).
    Context (known : forall i, (i < n + L)%nat -> vec (f c ++ curves c) i ∈ middle_range i).

    Lemma in_point j : vec c j ∈ point_ranges j.
    Proof.
      replace (vec c j) with (real_vector (exacts (middle_point C)) j); [apply in_to_ranges|].
      unfold c, vec, real_vector, exacts. clear. revert j.
      induction (middle_point C); intros []; simpl; auto using Exact.real_zero.
    Qed.

    Lemma centre_in_core : in_core c.
    Proof.
      split; [easy|]. cbv zeta. unfold Vectors.dot at 1. rewrite summed_zero; [lra|]. intros i _.
      unfold weighed at 1, Vectors.dot. rewrite summed_zero; intros; unfold difference; fold c; ring.
    Qed.

    Lemma in_ball x : in_core x -> deviates N ball (difference x c).
    Proof.
      intros (X & small). apply (ball_deviates _ _ _ _ small). intros i listed. unfold weighed. fold c.
      rewrite dot_rows.
      rewrite <- (Rmult_1_l (difference x c i)), <- (summed_single N i 1) by easy. apply summed_eq. intros j _.
      destruct (le_lt_dec n j) as [|state]; [unfold difference; rewrite !vec_beyond by lia; ring | f_equal].
      generalize (below_sound _ _ _ (below_sound _ _ _ invertible listed) state).
      match goal with |- Exact.eqb ?a ?b = _ -> _ => destruct (Exact.eqb_spec a b) as [equal|]; [intros _ | easy] end.
      rewrite real_dot in equal. etransitivity; [|symmetry; apply equal]. unfold single.
      destruct (j =? i)%nat; now evaluate.
    Qed.

    Lemma core_meets_sound cuts E shift shifts x : sloped cuts E = true -> core_meets cuts E shifts = true ->
      (forall i, 0 <= shift i /\ shift i ∈ shifts i) -> length (f c) = n -> in_core x -> meets cuts shift x.
    Proof.
      intros ok H valid next X. apply (keeps cuts E ok calm shift c); [apply valid | apply X|]. split; [easy|].
      intros i small.
      destruct (bounded_swing (gradients cuts E i) _ _ (in_ball x X)) as (r & ? & ?).
      enough (condition_at N L curves cuts i c + (shift i + r) <= 0) by lra.
      apply (surely_sound _ _ _ (below_sound _ _ _ H small)), Range.in_add, Range.in_add; [|apply valid | easy].
      unfold condition_at. destruct (Nat.ltb_spec i L); [|auto using in_point with range].
      generalize (known (n + i)%nat ltac:(lia)). now rewrite vec_app, next, (proj2 (Nat.ltb_ge _ _)), past by lia.
    Qed.

    Lemma contracts_sound cuts E Ms x y : sloped cuts E = true -> contracts E Ms = true -> within cuts c ->
      within cuts x ->
      in_core x -> length y = n -> deviates N Ms (difference y (f x)) -> in_core y.
    Proof.
      intros ok H middle X core Y (ms & shapes & carried). split; [easy|]. fold c.
      destruct (in_ball x core) as (bs & balls & round). pose proof (proj2 (steps_from _ _ ok _ _ middle calm)) as next.
      fold (f c) in next.
      set (e := difference x c) in *. set (linear j := dot (real_vector (turn E j)) e). set (W := weighed N (weight C)).
      set (part i := Rabs (W (difference (f c) c) i)
                     + (dot (fun j => Rabs (real_vector (T i) j)) (fun j =>
                       total (reach N (rests E j)) bs) + total (reach N [(T i, nothing)]) ms)).
      assert (used : sqrt (dot part part) ∈ spent E Ms).
      { assert (forall j, difference (f c) c j ∈ if (j <? n)%nat then Range.sub (middle_range j) (point_ranges j) else
        Range.zero).
        { intros j. unfold difference. pose proof (known j) as here. rewrite vec_app, next in here.
          destruct (Nat.ltb_spec j n); [apply Range.in_sub; [apply here; lia | apply in_point]|].
          rewrite !vec_beyond, Rminus_0_r by lia. apply Range.in_zero. }
        apply Range.in_sqrt, in_dot; intros i; apply in_memo; unfold part, W, weighed; fold T;
          auto 9 using in_total with range. }
      set (v := W (difference y c)). assert (near : forall i, Rabs (v i - W linear i) <= part i).
      { intros i. replace (v i - _) with
        (W (difference (f c) c) i + (W (fun j => difference (f x) (f c) j - linear j) i + W (difference y (f x)) i)).
        - apply (Rle_trans _ _ _ (Rabs_triang _ _)), Rplus_le_compat_l, (Rle_trans _ _ _ (Rabs_triang _ _)),
          Rplus_le_compat.
          + apply dot_sizes. intros j _. generalize (rest_bounded _ _ ok _ _ _ _ j middle calm X calm). cbv zeta.
            rewrite same_disturbance by (easy || apply X). intros bound. apply (Rle_trans _ _ _ bound).
            now apply swing_reach.
          + apply (Rle_trans _ _ _ (swing_exact _ _)). now apply swing_reach.
        - apply (Rplus_eq_reg_r (W linear i)). ring_simplify. unfold v, W, weighed, Vectors.dot. rewrite !summed_plus.
          apply summed_eq. intros. unfold difference. ring. }
      unfold contracts in H. destruct (Range.ends _) as [(least, most)|] eqn:ends;
        [apply both in H as (room & smaller) | easy].
      pose proof (Range.ends_sound _ _ _ _ ends used) as (_ & spends).
      destruct (Exact.leb_spec most Exact.one) as [enough|]; [|easy].
      set (z p := e (Nat.pred (Pos.to_nat p))). apply (never_positive_sound z) in smaller.
      assert (at_e : (fun j => value z (if (j <? n)%nat then symbol (Pos.of_succ_nat j) else nought)) = e).
      { extensionality j. destruct (Nat.ltb_spec j n); evaluate;
        [unfold z; now rewrite SuccNat2Pos.pred_id|].
        unfold e, difference. rewrite !vec_beyond by (rewrite ?(proj1 X); lia). ring. }
      rewrite value_sub, value_scale, (value_squares z N _ (W linear)), (value_squares z N _ (W e)) in smaller;
        try (intros i; rewrite value_weighted, ?at_e; try easy; apply dot_eq; intros; now rewrite value_weighted, at_e).
      evaluate in smaller; evaluate in enough. destruct core as (_ & core). change (dot (W e) (W e) <= 1) in core.
      change (dot v v <= 1).
      pose proof (cauchy N v (W linear)) as (V & _ & first).
      pose proof (cauchy N (fun i => Rabs (v i)) part) as (_ & P & second).
      rewrite (dot_eq N (fun i => Rabs (v i)) v (fun i => Rabs (v i)) v) in
      second by (intros; unfold Rabs; destruct (Rcase_abs _); ring).
      apply below_root in first, second. rewrite sqrt_mult_alt in first, second by easy.
      assert (sqrt (dot (W linear) (W linear)) <= 1 - real most) by (rewrite <- (sqrt_square (1 - real most)) by lra;
        apply sqrt_le_1_alt;
            assert (0 <= (1 - real most) * (1 - real most)) by nra; nra).
      pose proof (Rle_trans _ _ _ (Rle_abs _) (dot_sizes N v _ _ (fun i _ => near i))).
      pose proof (dot_linear N v v v (W linear) v (fun i => v i - W linear i) 1 ltac:(intros; cbv beta; ring)).
      pose proof (sqrt_pos (dot v v)). pose proof (sqrt_sqrt _ V). assert (dot v v <= sqrt (dot v v)) by nra. nra.
    Qed.

    Theorem paid_sound count moves : length (f c) = n -> forall later cuts E shift shifts Ms e,
      paid count moves later cuts E (stepper cuts E) shifts Ms = true -> sloped cuts E = true ->
      (forall i, 0 <= shift i /\ shift i ∈ shifts i) -> deviates N Ms e ->
      (forall x, in_core x -> stays moves cuts shift x /\ in_core (f x)) /\
      (forall x, stays moves cuts shift x -> meets cuts shift x) /\
      (forall x y, stays moves cuts shift x -> length y = n -> deviates N Ms (difference y (f x)) ->
        stays moves cuts shift y).
    Proof.
      intros next. induction moves as [|[new|written] moves IH];
        intros later cuts E shift shifts Ms e accepted ok valid some;
        assert (positive : forall i, 0 <= shift i) by apply valid; cbn [paid] in accepted.
      - apply both in accepted as (inner & contraction).
        pose proof (fun x => core_meets_sound _ _ _ _ x ok inner valid next) as met.
        pose proof (fun x X => meets_within _ _ x positive (met x X)) as inside.
        pose proof (fun x y X => contracts_sound _ _ _ x y ok contraction (inside _ centre_in_core) (inside _ X) X) as
          kept.
        split; [|easy]. intros x X. split; [easy|].
        apply (kept x); [easy | apply (steps_from _ _ ok); auto | now apply still with e].
      - destruct later as [|E' later]; [easy|]. apply both in accepted as (ok' & accepted).
        destruct (IH _ _ _ _ _ _ _ accepted ok' valid some) as (? & met & ?). split; [easy|]. split; [|easy].
        intros x (X & all)%met. split; [easy|]. intros i small. rewrite app_length in all.
        specialize (all i ltac:(lia)).
        unfold condition_at, cut_at in *. destruct (Nat.ltb_spec i L); [easy | now rewrite app_nth1 in all by lia].
      - apply both in accepted as (enough & accepted). cbn [stepper fst snd] in enough, accepted.
        set (grown i := shift i + Rabs (real (exacts written i))).
        assert (rises : forall i, shift i <= grown i) by (intros i; pose proof (Rabs_pos (real (exacts written i)));
          unfold grown; lra).
        edestruct (IH later cuts E grown) as (holds_core & met & kept); [exact accepted | easy | | |].
        { intros i. split; [specialize (rises i); specialize (positive i); lra|].
        apply in_memo, Range.in_add; [apply valid | auto with range]. }
        { apply (carried_sound N T (turn E) (rests E) _ _ (fun i => dot (real_vector (turn E i)) e) some).
          intros. rewrite Rminus_eq_0, Rabs_R0. apply most_nonnegative. }
        assert (looser : forall x, meets cuts grown x -> meets cuts shift x)
          by (intros x (? & all); split; [easy|]; intros i small%all; specialize (rises i); lra).
        split; [|split; [now intros x (? & _)|]].
        + intros x (here%met%looser & core)%holds_core. split; [|easy]. split; [easy|].
          split; [apply (steps_from _ _ ok); eauto using meets_within | now apply holds_core].
        + intros x y (_ & _ & ahead) Y apart. pose proof (met _ ahead) as (X & all). assert (here : meets cuts shift y).
          { apply (keeps _ _ ok calm shift (f x)); try easy. split; [easy|]. intros i small.
            destruct (bounded_swing (gradients cuts E i) _ _ apart) as (r & ? & ?).
            apply (all_sound _ _ _ (fun _ H => H)) in enough. rewrite Forall_map, Forall_forall in enough.
            assert (r - Rabs (real (exacts written i)) <= 0)
              by (apply (surely_sound _ _ _ (enough i ltac:(apply in_seq; lia))); cbn [fst snd]; auto with range).
            specialize (all i small). unfold grown in all. lra. }
          pose proof (meets_within _ _ _ positive here) as Y'.
          pose proof (meets_within _ _ _ positive (looser _ (met _ ahead))) as X'.
          destruct (steps_from _ _ ok _ _ Y' calm). do 2 (split; [easy|]). apply (kept (f x)); try easy.
          apply (carried_sound _ _ _ _ _ _ _ apart). intros i _.
          rewrite <- (same_disturbance y (f x) (centre Q)) by easy.
          now apply (rest_bounded cuts).
    Qed.
  End Core.

  Lemma about_W x w : entails n (disturbances Q) built_W (W_proof C) = true -> length x = n -> in_W Q w ->
    satisfied Q faces (vec (x ++ w)) /\ forall j, (j < N)%nat ->
      Rabs (difference (x ++ w) (x ++ centre Q) j) <= real (half j).
  Proof.
    intros H X (W & box). apply (entails_sound _ _ _ _ x w _ H X W). intros z at_x at_w. unfold built_W. build.
    intros _. cbn [premises conclusions map] in *. fold xs in at_x. fold ws in at_w.
    rewrite Forall_app, row_facts_spec, map_app, at_x, at_w in *. intros shown. destruct shown as (? & near); [tauto|].
    split; [easy|].
    intros j small. generalize (near_sound _ _ _ _ near j small). cbn [fst snd]. unfold nothing.
    now rewrite value_sub, !value_nth, !map_app, at_x, at_w, H0, Exact.real_zero, Rminus_0_r.
  Qed.

  Lemma about_middle x : entails n 0 built_middle (middle_proof C) = true -> length x = n ->
    length (centre Q) = disturbances Q /\ satisfied Q faces (vec (x ++ centre Q)) /\ length c = n /\ length (f c) = n /\
    forall i, (i < n + L)%nat -> vec (f c ++ curves c) i ∈ middle_range i.
  Proof.
    intros H X. apply (entails_sound _ _ _ _ x [] _ H X eq_refl). intros z at_x _. unfold built_middle. cbv zeta. build.
    intros ((W%Nat.eqb_eq & counted%Nat.eqb_eq)%both & sized%Nat.eqb_eq)%both. destruct H1 as (next & _).
    cbn [premises conclusions map] in *. fold xs in at_x.
    change (values [[]] (disturbance_box Q)) with (centre Q) in H2.
    rewrite Forall_app, row_facts_spec, map_app, at_x, map_map, H2 in *. change (map _ (middle_point C)) with c in *.
    intros shown. destruct shown as (? & near); [easy|]. fold (f c) in next.
    split; [now rewrite <- H2, map_length|]. split; [easy|]. split; [unfold c, reals_of; now rewrite map_length|].
    split; [now rewrite <- next, map_length|]. intros i small. generalize (near_sound _ _ _ _ near i small).
    cbn [fst snd].
    rewrite value_nth, map_app, next, H0. fold (curves c) (vec (f c ++ curves c) i). set (v := vec _ i).
    set (middle := exacts (fst _) i). set (radius := exacts (snd _) i). intros close.
    rewrite <- (Rplus_minus (real middle) v). apply Range.in_add; [apply Range.in_of_exact|].
    apply (Range.convex _ (- real radius) (real radius)); try (apply Range.in_join; auto with range).
    unfold Rabs in close. destruct (Rcase_abs _); lra.
  Qed.

  Lemma about_X x : entails n 0 built_X (X_proof C) = true -> meets (first_cuts C) (fun _ => 0) x -> defined x ->
    in_X Q x.
  Proof.
    intros H here guards. split; [apply here|]. apply (entails_sound _ _ _ _ x [] _ H (proj1 here) eq_refl).
    intros z at_x _.
    unfold built_X. build. intros _. destruct H2 as (_ & steps). cbn [premises conclusions map] in *. fold xs in at_x.
    rewrite !Forall_app, row_facts_spec, steps, H0, at_x, H3, map_app, at_x in *. intros shown. apply shown.
    split; [|split; [apply within_rows; revert here; apply meets_within; intros; lra | easy]].
    apply Forall_map, (Forall_map (value z) (fun v => v <= 0)). rewrite H1. apply Forall_nth. intros i default small.
    rewrite (nth_indep _ _ 0) by easy. unfold values in small. rewrite map_length in small.
    generalize (proj2 here i ltac:(lia)). unfold condition_at. now rewrite (proj2 (Nat.ltb_lt _ _) small), Rplus_0_r.
  Qed.

  Definition step_count : list move -> nat := fold_right (fun m k => match m with Step _ => S k | _ => k end) O.

  Lemma stays_until moves : forall cuts shift x, stays moves cuts shift x -> in_core (after f (step_count moves) x).
  Proof. induction moves as [|[] moves IH]; intros cuts shift x here; [exact here | eapply IH, here ..]. Qed.

  Theorem tightening_sound : tightening_accepted = true ->
    robust (successor Q) (step_defined Q) (in_X Q) (in_W Q) tightened /\
    settles f in_core (step_count (moves C)) tightened.
  Proof.
    intros (((((on_W & on_middle)%both & on_X)%both & invertible)%both & ok)%both & accepted)%both.
    destruct (about_middle (repeat 0 n) on_middle (repeat_length _ _)) as (? & _ & counted & next & known).
    assert (calm : allowed (centre Q)) by (split; [easy | intros; now apply about_middle]).
    assert (inside : forall x, meets (first_cuts C) (fun _ => 0) x -> within (first_cuts C) x) by (intros x;
      apply meets_within; intros; lra).
    edestruct (fun count moves later cuts E => paid_sound calm counted invertible known count moves next later cuts E
      (fun _ => 0)) as (holds_core & met & kept);
      [exact accepted | easy | intros; split; [lra | apply Range.in_zero] | |].
    { eapply (carried_sound N T _ _ _ (fun _ => 0) (fun i => dot (real_vector (turn (first_slopes C) i)) (fun _ => 0))).
      - apply box_deviates. intros. unfold half. rewrite Exact.real_abs, Rabs_R0. apply Rabs_pos.
      - intros. rewrite Rminus_eq_0, Rabs_R0. apply most_nonnegative. }
    split; [|split; [exact holds_core | apply stays_until]].
    split; [exists c; now apply holds_core, centre_in_core|]. split.
    - intros x here%met. apply about_X; try easy. apply (steps_from _ _ ok); auto.
    - intros x w here W. pose proof (inside _ (met _ here)) as X.
      assert (W' : allowed w) by (split; [apply W | intros; now apply about_W]).
      destruct (steps_from _ _ ok _ _ X W'). split; [easy|]. apply (kept x); try easy.
      eapply carried_sound; [apply box_deviates, (about_W x w on_W (proj1 X) W) | intros;
        now apply (rest_bounded _ _ ok)].
  Qed.

  Theorem tightened_claim : tightening_accepted = true ->
    robust (successor Q) (step_defined Q) (in_X Q) (in_W Q) tightened.
  Proof. apply tightening_sound. Qed.

  (** The ellipsoid as one fact, with a node for each state. *)
  Definition built_ellipsoid (x : list polynomial) : builder (list polynomial * list fact) :=
    own <- build_all (fun p => i <- append (Sum p);; done (symbol i)) x;;
    let e j := sub (nth j x nought) (nth j (map (fun c => Const (exact c)) (middle_point C)) nought) in
    let v i := weighted N (T i) e in
    square <- built_dot N v v;; done (own, [AtMost (sub square (Const Exact.one))]).

  Lemma yields_ellipsoid z x : yields z (built_ellipsoid x) (fun r =>
    length x = n -> (Forall (true_of z) (snd r) <-> in_core (map (value z) x))).
  Proof.
    assert (any : yields z (build_all (fun p => i <- append (Sum p);; done (symbol i)) x) (Forall2 (fun _ _ => True) x))
      by (apply yields_all; intros; now build).
    unfold built_ellipsoid, in_ellipsoid. cbv zeta. build. cbn [snd].
    rewrite Forall_cons_iff, Forall_nil_iff, map_length.
    cbn [true_of]. evaluate. set (v := weighed _ _ _).
    enough (value z a0 = dot v v) by (intuition lra). etransitivity; [eassumption|]. apply dot_eq. intros i _.
    enough (forall a b : R, a = b -> a * a = b * b) as squared by (apply squared; rewrite value_weighted; apply dot_eq;
      intros; now rewrite value_sub, !value_nth, map_map). congruence.
  Qed.
End Checker.
