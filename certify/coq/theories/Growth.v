(** * How fast functions of a step grow away from a point, by their slopes: near a target, and on a ball

    For y in a box and an ellipsoid, e = y - middle, and g the gaps at y: g'Hg <= e'Ge + slack. Only the first entries
    of y count in e, as many as the middle has. The others are parameters. *)
Require Export Forms Gradients Tables.

Record growth := Growth {
  to_state : block;  (* of y *)
  gaps : block;  (* of x and f(x), with w at its centre *)
  middle_entries : list number;
  lows : list number; highs : list number;
  frame : list (list number);  (* the ellipsoid is |frame e| <= 1 *)
  weight_before : list (list number); weight_after : list (list number);  (* G and H *)
  allowance : number;  (* the slack *)
  kept : number;  (* the share of H that is left once the gaps at the middle are paid for *)
  balances : list (list (list number));  (* a leaf [Excluded j] takes balance j, and any other the first *)
  tree_base : int; slope_tree : list int;
  middle_script : script
}.

Definition built_form (k : nat) (M : list (list number)) (p : nat -> polynomial) : builder polynomial :=
  built_dot k p (fun i => weighted k (exacts2 M i) p).

Lemma yields_form z k M p : yields z (built_form k M p) (fun r => value z r = form k (real_table M) (fun i =>
  value z (p i))).
Proof. unfold built_form. build. rewrite H. apply dot_eq. intros. now rewrite value_weighted. Qed.

#[global] Hint Resolve yields_form : yields.

Section Growth.
  Context (Q : system) (E : growth).
  Let n := length (lows E).
  Let k := length (middle_entries E).
  Let m := length (outputs (gaps E)).
  Let c := exacts (middle_entries E).
  Let G := real_table (weight_before E).
  Let H := real_table (weight_after E).
  Let share := real (exact (kept E)).
  Let epsilon := real (exact (allowance E)).

  Definition built_gaps (y : list polynomial) : builder (list polynomial) :=
    x <- built_values [y] (to_state E);; w <- built_values [[]] (disturbance_box Q);; r <- built_step Q x w;;
    built_values [x; fst r] (gaps E).

  Let offset (y : list polynomial) (j : nat) := sub (nth j y nought) (Const (c j)).

  Definition built_beyond (y : list polynomial) : builder polynomial :=
    let v i := weighted k (exacts2 (frame E) i) (offset y) in
    square <- built_dot k v v;; done (sub square (Const Exact.one)).

  (** Where these are <= 0, the bound holds. *)
  Definition built_region (y : list polynomial) : builder (list polynomial) :=
    beyond <- built_beyond y;;
    done (beyond :: flat_map (fun j => [sub (Const (exacts (lows E) j)) (nth j y nought);
                                        sub (nth j y nought) (Const (exacts (highs E) j))]) (seq 0 n)).

  Definition built_bound (y : list polynomial) : builder polynomial :=
    g <- built_gaps y;; later <- built_form m (weight_after E) (fun i => nth i g nought);;
    now <- built_form k (weight_before E) (offset y);; done (sub (sub later now) (Const (exact (allowance E)))).

  Let ys := map symbol (numbered 0 n).

  Definition built_drift : builder run :=
    region <- built_region ys;;
    g <- built_gaps (map (fun j => if (j <? k)%nat then Const (c j) else nth j ys nought) (seq 0 n));;
    g <- build_all collected g;; drift <- built_form m (weight_after E) (fun i => nth i g nought);;
    let most := Exact.mul (Exact.sub Exact.one (exact (kept E))) (exact (allowance E)) in
    done (Run (map AtMost region) [AtMost (sub drift (Const most))] true).

  Definition sloped_within (r : list polynomial * polynomial) (g : graph) : bool :=
    let table M := to_ranges2 (m + k) (exacts2 M) in
    let before := table (weight_before E) in let later := table (weight_after E) in
    let left := Range.of_exact (exact (kept E)) in let outside := judge_of g [positive_goal (snd r)] in
    let either balance :=
      let slopes := slope_judge n k g (fst r) (bounded_by k m before later (table balance) left) in
      Judge (fun i => uses outside i ||| uses slopes i) (fun b => passes outside b ||| passes slopes b) in
    let judges := map either (balances E) in
    let borne_out leaf b := match nth_error judges match leaf with Excluded j => j | _ => O end with
                            | Some j => retrying j retries b | None => false
                            end in
    definite m later
    &&& on_tree (tokens (tree_base E) (slope_tree E))
          (map (fun j => new_side (Pos.of_succ_nat j) (exacts (lows E) j) (exacts (highs E) j)) (seq 0 n))
            (every borne_out).

  Definition growth_accepted : bool :=
    (k <=? n)%nat &&& negb (Exact.leb Exact.one (exact (kept E)))
    &&& below k (fun j => Exact.leb (exacts (lows E) j) (c j) &&& Exact.leb (c j) (exacts (highs E) j))
    &&& all (fun t => below m (fun i => below k (fun j => negb (Exact.leb (exacts2 t i j) Exact.zero)))) (balances E)
    &&& below m (fun i => below m (fun j => Exact.eqb (exacts2 (weight_after E) i j) (exacts2 (weight_after E) j i)))
    &&& entails n 0 built_drift (middle_script E)
    &&& decide n 0 (g <- built_gaps ys;; beyond <- built_beyond ys;; done (g, beyond)) sloped_within.

  (** ** Soundness *)

  Let gaps_at (y : list R) : vector :=
    let x := values [y] (to_state E) in vec (values [x; successor Q x (centre Q)] (gaps E)).
  Let away (y : vector) : vector := fun j => y j - real (c j).
  Let norm (e : vector) : R := let v i := dot k (real_table (frame E) i) e in dot k v v.
  Definition in_region (y : vector) : Prop :=
    norm (away y) <= 1 /\ forall j, (j < n)%nat -> real (exacts (lows E) j) <= y j <= real (exacts (highs E) j).
  Let line (y : vector) (t : R) : vector := fun j => if (j <? k)%nat then real (c j) + t * away y j else y j.
  Let listed (y : vector) : list R := map y (seq 0 n).

  Lemma yields_gaps z y : yields z (built_gaps y) (fun g => vec (map (value z) g) = gaps_at (map (value z) y)).
  Proof.
    unfold built_gaps, gaps_at, centre. build. cbn [map] in *.
    match goal with S : steps_to _ _ _ _ _ |- _ => destruct S as (next & _) end. congruence.
  Qed.

  Lemma value_offset z y j : value z (offset y j) = away (vec (map (value z) y)) j.
  Proof. unfold offset. now rewrite value_sub, value_nth. Qed.

  Lemma yields_beyond z y : yields z (built_beyond y) (fun p => value z p = norm (away (vec (map (value z) y))) - 1).
  Proof.
    unfold built_beyond. cbv zeta. build. evaluate. f_equal. etransitivity; [eassumption|].
    apply dot_eq. intros. f_equal; rewrite value_weighted; apply dot_eq; intros; now rewrite value_offset.
  Qed.
  Local Hint Resolve yields_gaps yields_beyond : yields.

  Lemma yields_region z y : yields z (built_region y) (fun l =>
    Forall (fun p => value z p <= 0) l <-> in_region (vec (map (value z) y))).
  Proof.
    unfold built_region, in_region. build. rewrite Forall_cons_iff, Forall_flat_map, Forall_forall.
    split; intros (round & sides); (split; [lra|]); intros j small; specialize (sides j); rewrite in_seq in *;
      specialize (sides ltac:(lia)); rewrite !Forall_cons_iff, Forall_nil_iff, !value_sub, value_nth in *;
      unfold vec in *; cbn [value] in *; lra.
  Qed.
  Local Hint Resolve yields_region : yields.

  Lemma norm_along e d t : (forall j, (j < k)%nat -> d j = t * e j) -> norm d = t * t * norm e.
  Proof.
    intros along. unfold norm. cbv zeta. unfold dot at 1 4. rewrite summed_scaled. apply summed_eq. intros i _.
    replace (dot k _ d) with (t * dot k (real_table (frame E) i) e); [ring|].
    unfold dot. rewrite summed_scaled. apply summed_eq. intros j ->%along. ring.
  Qed.

  Lemma vec_listed y j : (j < n)%nat -> vec (listed y) j = y j.
  Proof. intros small%Nat.ltb_lt. unfold listed. now rewrite vec_tabled, small. Qed.

  Lemma slopes_suffice y v : (k <= n)%nat ->
    Forall (fun t => forall i j, (i < m)%nat -> (j < k)%nat -> 0 < real_table t i j) (balances E) ->
    decide n 0 (g <- built_gaps ys;; beyond <- built_beyond ys;; done (g, beyond)) sloped_within = true ->
    (forall t, 0 <= t <= 1 -> in_region (line y t)) -> (forall u, 0 <= form m H u) /\
    let phi t := 2 * dot m (transposed m H v) (gaps_at (listed (line y t))) in
    Rabs (phi 1 - phi 0) <= form k G (away y) + share * form m H v.
  Proof.
    intros fewer positive (r & g & Z & (definite & walked)%both & family)%decide_solves inside.
    split; [intros; eapply definite_sound; [exact definite | intros; apply in_to_ranges2]|].
    assert (at_inputs : forall p j, (j < n)%nat -> Z p (Pos.of_succ_nat j) = p j) by (intros; apply family; lia).
    assert (result : forall p, vec (map (value (Z p)) (fst r)) = gaps_at (listed p) /\
                               value (Z p) (snd r) = norm (away (vec (listed p))) - 1).
    { intros p. replace (listed p) with (map (value (Z p)) ys).
      - pattern r. apply (proj1 (proj2 (family p))).
        apply (yields_bind _ _ _ _ _ (yields_gaps (Z p) ys)). intros a.
        apply (yields_bind _ _ _ _ _ (yields_beyond (Z p) ys)). intros b. apply yields_done. intros B A.
        exact (conj A B).
      - unfold ys, numbered. rewrite !map_map. apply map_ext_in. intros j small%in_seq. rewrite value_symbol.
        apply at_inputs. lia. }
    intros phi. apply (mean_value phi). intros t speed (round & sides)%inside.
    set (curve h := Z (line y (t + h * speed))).
    assert (start : curve 0 = Z (line y t)) by (unfold curve; do 2 f_equal; ring).
    apply (leaves_have_no_gap (curve 0)) in walked as (tree & token & walked & there).
    2: { apply Forall_map, Forall_forall. intros j small%in_seq. apply on_new_side.
         rewrite start, at_inputs by lia. apply sides. lia. }
    destruct (every_sound _ _ _ _ there walked) as (leaf & here & verdict).
    destruct (nth_error _ _) as [j|] eqn:found in verdict; [|easy].
    apply nth_error_In, in_map_iff in found as (balance & <- & chosen). rewrite Forall_forall in positive.
    specialize (positive _ chosen). destruct (retrying_finds _ _ _ _ here verdict) as (b & within & passed).
    clear walked definite verdict. cbn [passes] in passed. destruct (passes (judge_of _ _) b) eqn:outside.
    { apply (judge_sound (curve 0)), Forall_inv, Forall_inv in outside; [exfalso | apply family | assumption].
      cbn [positive_goal subject fst snd satisfies domain] in outside.
      rewrite start, (proj2 (result _)), Exact.real_zero, (norm_along (away (line y t)) _ 1) in outside; [lra|].
      intros j small. unfold away. rewrite vec_listed by lia. ring. }
    apply (slope_judge_sound k (fun j => speed * away y j) curve) in passed as (J & s & bounded & slopes);
      try assumption.
    - exists (2 * dot m (transposed m H v) (fun l => dot k (s l) (away y))). split.
      + assert (at_least : forall z, 0 <= form k G z + 2 * dot m (transposed m H v) (fun l =>
          dot k (s l) z) + share * form m H v).
        { intros z. apply (bounded_sound _ _ _ _ _ _ _ _ _ (real_table balance) _ _ _ _ bounded); try assumption;
            try (intros; apply in_to_ranges2); [apply Range.in_of_exact | intros; apply slopes]. }
        pose proof (at_least (away y)). specialize (at_least (fun j => -1 * away y j)). rewrite form_scaled in at_least.
        replace (dot m _ (fun l => dot k (s l) (fun j => -1 * away y j)))
          with (-1 * dot m (transposed m H v) (fun l => dot k (s l) (away y))) in at_least; [apply Rabs_le; lra|].
        unfold dot. rewrite summed_scaled. apply summed_eq. intros. rewrite !summed_scaled. apply summed_eq. intros.
        ring.
      + unfold phi. rewrite <- Rmult_assoc, (Rmult_comm speed), Rmult_assoc. apply rate_scaled.
        generalize (transposed m H v). intros w. unfold dot at 1 2. generalize m. intros count.
        induction count as [|i IH]; cbn [summed]; [rewrite Rmult_0_r; apply rate_const|].
        rewrite Rmult_plus_distr_l. apply rate_plus; [|exact IH].
        apply (rate_equal _ _ _ _ (rate_scaled (w i) _ _ (proj2 (slopes i)))).
        * intros h. now rewrite <- (proj1 (result _)), value_nth.
        * unfold dot. rewrite !summed_scaled. apply summed_eq. intros. ring.
    - intros h. apply family.
    - intros j small. unfold curve. eapply rate_equal; [apply (rate_line (line y t j)) | intros h | reflexivity].
      rewrite at_inputs by assumption. unfold line. destruct (j <? k)%nat; ring.
  Qed.

  Theorem growth_sound y : growth_accepted = true -> length y = n -> in_region (vec y) ->
    form m H (gaps_at y) <= form k G (away (vec y)) + epsilon.
  Proof.
    intros ((((((fewer%Nat.leb_le & less)%both & each)%both & positive)%both & mirrored)%both & drift)%both &
      sloped)%both
      counted region.
    destruct (Exact.leb_spec Exact.one (exact (kept E))) as [|room]; [easy|]. rewrite Exact.real_one in room.
    fold share in room.
    set (g := gaps_at y). set (g0 := gaps_at (listed (line (vec y) 0))).
    assert (small : form m H g0 <= (1 - share) * epsilon).
    { apply (entails_sound _ _ _ _ y [] _ drift counted eq_refl). intros z at_y _. fold ys in at_y.
      pose proof (fun l => yields_map z _ _ _ l (yields_collected z)) as all. unfold built_drift. cbv zeta. build.
      clear all.
      intros _ shown. cbn [premises conclusions] in shown. rewrite Forall_map, at_y in *.
      lapply shown; [clear shown; intros shown%Forall_inv | now apply H3]. cbn [true_of] in shown.
      evaluate in shown. enough (value z a2 = form m H g0) by (unfold share, epsilon; lra).
      rewrite H0. apply form_eq. intros i _. split; [|easy]. rewrite value_nth, H1. fold (vec (map (value z) a0) i).
      rewrite H2, map_map. unfold g0, listed. f_equal. apply map_ext. intros j. unfold line.
      destruct (j <? k)%nat; [simpl; ring | now rewrite value_nth, at_y]. }
    destruct (slopes_suffice (vec y) g fewer) as (nonnegative & grows); [|easy| |].
    - revert positive. apply all_sound. intros t positive i j I J.
      generalize (below_sound _ _ _ (below_sound _ _ _ positive I) J).
      destruct (Exact.leb_spec (exacts2 t i j) Exact.zero); [easy | now rewrite <- Exact.real_zero].
    - intros t range. destruct region as (round & sides). split.
      + rewrite (norm_along (away (vec y)) _ t) by (intros j J%Nat.ltb_lt; unfold away at 1, line; rewrite J; ring).
        assert (0 <= t * t <= 1) by nra. nra.
      + intros j J%sides. unfold line, away. destruct (Nat.ltb_spec j k) as [K|]; [|easy].
        apply (below_sound _ _ j), both in each as (low & high); [|easy].
        destruct (Exact.leb_spec (exacts (lows E) j) (c j)), (Exact.leb_spec (c j) (exacts (highs E) j)); try easy. nra.
    - cbv beta zeta in grows. replace (listed (line (vec y) 1)) with y in grows.
      2: { apply (nth_ext _ _ 0 0); [unfold listed; now rewrite map_length, seq_length|]. intros j J.
           symmetry. etransitivity; [apply vec_listed; lia|]. unfold line, away, vec. destruct (j <? k)%nat; ring. }
      fold g g0 in grows. rewrite <- !dot_rows in grows. fold (form m H g) in grows.
      specialize (nonnegative (fun i => (1 - share) * g i + -1 * g0 i)).
      rewrite form_sum in nonnegative; [apply (Rle_trans _ _ _ (Rle_abs _)) in grows; nra|]. intros i j I J.
      generalize (below_sound _ _ _ (below_sound _ _ _ mirrored I) J).
      now destruct (Exact.eqb_spec (exacts2 (weight_after E) i j) (exacts2 (weight_after E) j i)).
  Qed.

  Theorem yields_bound z y : growth_accepted = true -> yields z (built_bound y) (fun p =>
    length (map (value z) y) = n -> in_region (vec (map (value z) y)) -> value z p <= 0).
  Proof.
    intros ok. unfold built_bound. build. pose proof (growth_sound _ ok H3 H4) as sound. rewrite <- H2 in sound.
    evaluate. rewrite H0, H1, (form_eq m _ H _ (vec (map (value z) a))),
      (form_eq k _ G _ (away (vec (map (value z) y))));
      [fold epsilon; lra | intros; now rewrite ?value_nth, ?value_offset ..].
  Qed.
End Growth.
#[global] Hint Resolve yields_region : yields.
