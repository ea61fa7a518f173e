(** * By how much a path misses the differential equation: step 3 of proofs/flow.md *)
Require Export Walks.

(** Heun's path comes with the plane y + u a + v b in which it lies, as a block of y, w, h and [u; v]. *)
Inductive degree := Taylor (order : nat) | Heun (plane : block).

(** Only the held values h that vary are inputs. A part of the path is a block of its start y, w, h and [s]. *)
Record curve := Curve { varying : block; all_held : block; part_count : nat; degree_of : degree; path : block }.

Fixpoint over_factorial (p : nat) : Exact.t :=
  match p with O => Exact.one | S k => Exact.mul (over_factorial k) (Exact.inv (Exact.of_Z (Z.of_nat p))) end.

Lemma over_factorial_next p : real (over_factorial (S p)) = real (over_factorial p) / INR (S p).
Proof. cbn [over_factorial]. now rewrite Exact.real_mul, Exact.real_inv, Exact.real_of_Z, <- INR_IZR_INZ. Qed.

Lemma over_factorial_positive p : 0 < real (over_factorial p).
Proof.
  induction p; [cbn; rewrite Exact.real_one; lra|]. rewrite over_factorial_next.
  apply Rdiv_lt_0_compat, lt_0_INR; [easy | lia].
Qed.

Lemma moves_power B p s :
  moves (fun u => B * real (over_factorial (S p)) * u ^ S p) s (B * real (over_factorial p) * s ^ p).
Proof.
  eapply moves_equal; [apply moves_scaled, moves_derivable, (derivable_pt_lim_pow s (S p)) | reflexivity|].
  rewrite over_factorial_next. cbn [Nat.pred]. field. now apply not_0_INR.
Qed.

Lemma by_signs n (a : vector) B : (forall sign, (forall k, Rabs (sign k) = 1) -> dot n sign a <= B) ->
  summed n (fun k => Rabs (a k)) <= B.
Proof.
  intros H. eapply Rle_trans; [|apply (H (fun k => if Rcase_abs (a k) then -1 else 1))]; [apply summed_le|];
    intros k; unfold Rabs; repeat destruct (Rcase_abs _); lra.
Qed.

Lemma signed_below s a : Rabs s = 1 -> s * a <= Rabs a.
Proof. intros unit. rewrite <- (Rmult_1_l (Rabs a)), <- unit, <- Rabs_mult. apply Rle_abs. Qed.

Section Path.
  Context (P : system) (C : curve).
  Notation n := (states P).
  Notation K := (part_count C).

  Definition part_length := length_of_step P / INR K.
  Definition rates (w h y : list R) := map (Rmult part_length) (values [y; w; values [h] (all_held C)] (dynamics P)).
  Definition on_path (w h y : list R) (s : R) := values [y; w; h; [s]] (path C).

  Definition built_rates (w h y : list polynomial) : builder (list polynomial) :=
    step <- built_values [] (step_length P);; u <- built_values [h] (all_held C);;
    g <- built_values [y; w; u] (dynamics P);;
    build_all (multiply (scale (Exact.inv (Exact.of_Z (Z.of_nat K))) (nth 0 step nought))) g.

  Lemma yields_rates z w h y :
    yields z (built_rates w h y) (fun r =>
      map (value z) r = rates (map (value z) w) (map (value z) h) (map (value z) y)).
  Proof.
    pose proof (fun p l => yields_map z _ _ _ l (yields_multiply z p)) as each. unfold built_rates, rates. build.
    cbn [map] in *. rewrite H, <- H1, <- H0, map_map. apply map_ext. intros p.
    rewrite value_scale, value_nth, H2, Exact.real_inv, Exact.real_of_Z, <- INR_IZR_INZ.
    unfold part_length, length_of_step, Rdiv. ring.
  Qed.

  (** An expression in entry j of each list, and in one more quantity, for each j. *)
  Definition entrywise (e : expression) (lists : list (list polynomial)) (other : polynomial) :=
    build_all (fun j => built [map (fun l => nth j l nought) lists; [other]] [] e) (seq 0 n).

  Lemma yields_entrywise z e lists other : yields z (entrywise e lists other) (fun r => forall j, (j < n)%nat ->
    value z (nth j r nought) = meaning [map (fun l => value z (nth j l nought)) lists; [value z other]] [] e).
  Proof.
    eapply yields_weaken; [apply (yields_map z _ _ _ _ (fun j => yields_built _ z _ _))|]. cbv beta. intros r H j small.
    rewrite value_nth, H. etransitivity; [now apply nth_listing|]. cbn [map]. now rewrite map_map.
  Qed.

  (** The inputs are the time s, a blend and an offset; and then y, w and h. *)
  Definition part_inputs := [3; n; disturbances P; length (outputs (varying C))]%nat.
  Let first := after_inputs part_inputs.
  Let clock := symbol 1.
  Let given := [group part_inputs 1; group part_inputs 2; group part_inputs 3].
  Let built_field := built_rates (group part_inputs 2) (group part_inputs 3).

  (** The derivatives of order p, their guards, and those of lower orders. *)
  Fixpoint built_tower (p : nat) (d : list polynomial) :
    builder (list polynomial * list polynomial * list polynomial) :=
    match p with
    | O => done (d, [], [])
    | S p => next <- derived first 1 d;; r <- built_tower p (fst next);;
      done (fst (fst r), snd next ++ snd (fst r), d ++ snd r)
    end.

  Definition built_taylor (p : nat) (d : list polynomial) :=
    r <- built_tower p d;; _ <- vanishing [Expanded] first (fun i => if Pos.eqb i 1 then nought else symbol i) (snd r);;
    sizes <- entrywise (Mul (At 1 0) (App Abs (At 0 0))) [fst (fst r)] (Const (over_factorial (S p)));;
    done (sizes, snd (fst r)).

  Definition built_in_plane (plane : block) (u v : expression) :=
    place <- built_values [group part_inputs 0] (Block [] [u; v] Always);; y <- built_values (given ++ [place]) plane;;
    built_field y.
  Definition built_slope plane u v := r <- built_in_plane plane u v;; derived first 3 r.

  (** With g(u, v) for the field in the plane, the defect is g(s, s^2) - (1 - s) g(0, 0) - s g(1, 0). That is the change
      of (1 - s) g(b s, 0) - s g(s + b (1 - s), 0) + g(s, b s^2), as the blend b goes from 0 to 1. *)
  Definition built_heun (plane : block) (d : list polynomial) :=
    let s := At 0 0 in let from u c := Add (Add u (Mul (At 0 1) c)) (At 0 2) in let zero := Int 0 in
    early <- built_slope plane (from zero s) zero;; late <- built_slope plane (from s (Sub (Int 1) s)) zero;;
    across <- built_slope plane s (from zero (Pow s 2));;
    now <- built_in_plane plane s (Pow s 2);; start <- built_in_plane plane zero zero;;
    stage <- built_in_plane plane (Int 1) zero;;
    let line := Add (At 0 2) (Mul (Int 2) (Mul (At 1 0) (Div (Sub (At 0 3) (At 0 2)) (Int 2)))) in
    gaps <- entrywise (Sub (At 0 0) (Sub (At 0 1) line)) [d; now; start; stage] clock;;
    _ <- vanishing [Flat; Expanded] first symbol gaps;;
    sizes <- entrywise (Add (Mul (Dec 5 24) (App Abs (Sub (At 0 0) (At 0 1)))) (Mul (Dec 5 6) (App Abs (At 0 2))))
               [fst early; fst late; fst across] nought;;
    done (sizes, snd early ++ snd late ++ snd across).

  (** For each state, a size whose largest sum over the parts bounds the integral of the defect; and guards. *)
  Definition built_defects : builder (list polynomial * list polynomial) :=
    p <- built_values (given ++ [[clock]]) (path C);; speed <- derived first 1 p;; g <- built_field p;;
    d <- entrywise (Sub (At 0 0) (At 0 1)) [g; fst speed] nought;; smooth <- derived first 1 d;;
    r <- match degree_of C with Taylor order => built_taylor order d | Heun plane => built_heun plane d end;;
    done (fst r, snd speed ++ snd smooth ++ snd r).

  Context (solutions : list (list R) -> valuation) (inputs : forall given, extends part_inputs (solutions given) given).
  Context (Y : nat -> list R) (w h : list R) (sized :
    forall k, [3; length (Y k); length w; length h]%nat = part_inputs).

  Definition in_part (y : R * R * R * nat) := let '(s, b, u, k) := y in [[s; b; u]; Y k; w; h].
  Let Z y := solutions (in_part y).
  Let at_time (ps : list polynomial) (j : nat) (b : R) (k : nat) (s : R) := value (Z (s, b, 0, k)) (nth j ps nought).

  Definition guarded (guards : list polynomial) :=
    forall s b k, 0 <= s <= 1 -> 0 <= b <= 1 -> (k < K)%nat -> Forall (apart (Z (s, b, 0, k))) guards.
  Definition sums_below (sizes : list polynomial) (j : nat) (D : R) :=
    forall s b, 0 <= s <= 1 -> 0 <= b <= 1 -> summed K (fun k => at_time sizes j b k s) <= D.

  Lemma guarded_app a b : guarded (a ++ b) -> guarded a /\ guarded b.
  Proof. intros H. split; intros s c k S B part; now destruct (proj1 (Forall_app _ _ _) (H s c k S B part)). Qed.

  Lemma groups_are s b u k i : map (value (Z (s, b, u, k))) (group part_inputs i) = nth i [[s; b; u]; Y k; w; h] [].
  Proof. apply (group_is (inputs _)), sized. Qed.

  Lemma clock_is s b u k : Z (s, b, u, k) 1%positive = s.
  Proof. rewrite <- value_symbol. exact (f_equal (hd 0) (groups_are s b u k 0)). Qed.

  Lemma grants_in_time ps : grants Z (derived first 1 ps) (fun r => guarded (snd r) ->
    forall j k s, (k < K)%nat -> 0 <= s <= 1 -> moves (at_time ps j 0 k) s (at_time (fst r) j 0 k s)).
  Proof.
    apply (grants_weaken (grants_derived Z _ _ _)). intros r derives guards j k s part range.
    apply (derives (fun s => (s, 0, 0, k))); [|apply guards; auto; lra]. intros t i small. unfold Z.
    rewrite !inputs by easy.
    destruct (Pos.eqb_spec i 1) as [->|]; [easy|]. destruct (Nat.pred _) eqn:?; [lia | easy].
  Qed.

  Lemma grants_tower p : forall d, grants Z (built_tower p d) (fun r => guarded (snd (fst r)) ->
    (forall k, Forall (fun p => value (Z (0, 0, 0, k)) p = 0) (snd r)) -> forall j sign B,
    (forall s, 0 <= s <= 1 -> dot K sign (fun k => at_time (fst (fst r)) j 0 k s) <= B) ->
    forall s, 0 <= s <= 1 -> dot K sign (fun k => at_time d j 0 k s) <= B * real (over_factorial p) * s ^ p).
  Proof.
    induction p as [|p IH]; intros d; cbn [built_tower].
    { apply grants_done. intros _ _ j sign B top s ?%top. cbn [over_factorial fst pow] in *. rewrite Exact.real_one.
      lra. }
    apply (grants_bind (grants_in_time d)). intros next. apply (grants_bind (IH _)). intros r. apply grants_done.
    cbn [fst snd]. intros higher derives (? & ?)%guarded_app null j sign B top s range.
    assert (dot K sign (fun k => at_time d j 0 k 0) = 0).
    { apply summed_zero. intros k _. unfold at_time. destruct (nth_in_or_default j d nought) as [listed | ->].
      - rewrite (proj1 (Forall_forall _ _) (null k)); [ring | apply in_or_app; auto].
      - rewrite value_nought. ring. }
    enough (dot K sign (fun k => at_time d j 0 k s) - dot K sign (fun k => at_time d j 0 k 0)
            <= B * real (over_factorial (S p)) * s ^ S p - B * real (over_factorial (S p)) * 0 ^ S p)
              by (cbn [pow] in *; lra).
    apply (rises_less (fun s => dot K sign (fun k => at_time d j 0 k s)) (fun s => _ * s ^ S p)); [lra|]. intros t ?.
    exists (dot K sign (fun k => at_time (fst next) j 0 k t)), (B * real (over_factorial p) * t ^ p).
    split; [|split; [apply moves_power | intros _; apply higher; auto;
      [intros k; now destruct (proj1 (Forall_app _ _ _) (null k)) | lra]]].
    apply (moves_summed K (fun s k => sign k * at_time d j 0 k s)). intros k part. apply moves_scaled, derives; auto.
    lra.
  Qed.

  Let bounds (d : list polynomial) (r : list polynomial * list polynomial) := guarded (snd r) ->
    forall j D, (j < n)%nat -> sums_below (fst r) j D -> majorized K (at_time d j 0) D.

  Lemma grants_taylor p d : grants Z (built_taylor p d) (bounds d).
  Proof.
    apply (grants_bind (grants_tower p d)). intros r.
    apply (grants_bind (grants_each (fun y => yields_vanishing _ _ _ _ _))). intros ?.
    apply (grants_bind (grants_each (fun y => yields_entrywise _ _ _ _))). intros sizes. apply grants_done.
    intros sizes_are null tower guards j D own small. pose proof (over_factorial_positive (S p)) as positive.
    set (c := real (over_factorial (S p))) in *. exists (fun s => D / c * c * s ^ S p).
    split; [rewrite pow1; cbn [pow]; right; field; lra|]. intros s range. eexists. split; [apply moves_power|].
    apply by_signs. intros sign unit. apply tower; try easy.
    - intros k. apply null. intros i.
      destruct (Pos.eqb_spec i 1) as [->|]; [now rewrite clock_is, value_nought | apply value_symbol].
    - intros t T. apply (Rmult_le_reg_l c _ _ positive). replace (c * (D / c)) with D by (field; lra).
      eapply Rle_trans; [|apply (small t 0 T); lra]. unfold dot. rewrite summed_scaled. apply summed_le. intros k _.
      unfold at_time. cbn [fst]. rewrite sizes_are by easy.
      apply Rmult_le_compat_l; [apply Rlt_le, positive | now apply signed_below].
  Qed.

  Let in_plane plane k j (u v : R) := (rates w h (values [Y k; w; h; [u; v]] plane)).[j].

  Lemma grants_in_plane plane u v : grants Z (built_in_plane plane u v) (fun r => forall s b c k j,
    value (Z (s, b, c, k)) (nth j r nought) = in_plane plane k j (meaning [[s; b; c]] [] u) (meaning [[s; b; c]] [] v)).
  Proof.
    eapply grants_weaken;
      [apply (grants_each (P := fun '(s, b, c, k) r => forall j, value (Z (s, b, c, k)) (nth j r nought) =
      in_plane plane k j (meaning [[s; b; c]] [] u) (meaning [[s; b; c]] [] v))) | intros r H s b c k;
        apply (H (s, b, c, k))].
    intros (((s, b), c), k). pose proof (yields_rates (Z (s, b, c, k))) as field.
    unfold built_in_plane, built_field, given. build. cbn [map app] in *. now rewrite value_nth, H, H0, H1, !groups_are.
  Qed.

  Lemma grants_slope plane u v : grants Z (built_slope plane u v) (fun r => guarded (snd r) ->
    forall s b k j f a c, 0 <= s <= 1 -> 0 <= b <= 1 -> (k < K)%nat -> 0 <= c ->
    (forall t, f (a + b * c + t) = in_plane plane k j (meaning [[s; b; t]] [] u) (meaning [[s; b; t]] [] v)) ->
    moves (fun b => f (a + b * c)) b (c * at_time (fst r) j b k s)).
  Proof.
    apply (grants_bind (grants_in_plane plane u v)). intros g. apply (grants_weaken (grants_derived Z _ _ _)).
    intros r derives field guards s b k j f a c S B part forward equal. apply moves_later; [easy|].
    set (o := a + b * c) in *.
    eapply (moves_equal (fun t => f (o + (- o + t)))); [|intros; f_equal; ring | reflexivity].
    apply (moves_shifted (fun t => f (o + t))). rewrite Rplus_opp_l.
    eapply moves_equal; [apply (derives (fun t => (s, b, t, k)) 0) with (j := j); auto | intros t;
      now rewrite equal, <- field | easy].
    intros t i small. unfold Z. rewrite !inputs by easy. cbn [in_part concat app].
    destruct (Pos.eqb_spec i 3) as [->|]; [easy|]. destruct (Nat.pred _) as [|[|[|]]] eqn:?; easy || lia.
  Qed.

  Lemma grants_heun plane d : grants Z (built_heun plane d) (bounds d).
  Proof.
    unfold built_heun. cbv zeta.
    apply (grants_bind (grants_slope _ _ _)). intros early. apply (grants_bind (grants_slope _ _ _)). intros late.
    apply (grants_bind (grants_slope _ _ _)). intros across.
    do 3 (apply (grants_bind (grants_in_plane _ _ _)); intros ?).
    apply (grants_bind (grants_each (fun y => yields_entrywise _ _ _ _))). intros gaps.
    apply (grants_bind (grants_each (fun y => yields_vanishing _ _ _ _ _))). intros ?.
    apply (grants_bind (grants_each (fun y => yields_entrywise _ _ _ _))). intros sizes. apply grants_done.
    intros sizes_are null gaps_are stage start now Across Late Early (G1 & (G2 & G3)%guarded_app)%guarded_app j D own
      small.
    (* The weight is at least 6/5 of both 4 s (1 - s) and s^2, and its integral is 1. *)
    exists (fun s => D * (3 * s ^ 2 - 16 / 5 * s ^ 3 + 6 / 5 * s ^ 4)). split; [lra|]. intros s S.
    set (weight := 6 * s - 48 / 5 * s ^ 2 + 24 / 5 * s ^ 3). exists (D * weight). split.
    { pose proof (fun c p => moves_scaled c _ _ _ (moves_derivable _ _ _ (derivable_pt_lim_pow s p))) as power.
      eapply moves_scaled, moves_equal;
        [apply moves_plus; [apply moves_minus|]; apply power | reflexivity | unfold weight; simpl; lra]. }
    assert (0 <= s * (1 - s) <= 5 / 24 * weight /\ 0 <= s ^ 2 <= 5 / 6 * weight) as (near & far).
    { assert (0 <= s * (1 - 2 * s) ^ 2 /\ 0 <= s * (1 - s) * (5 - 4 * s)) by (split; apply Rmult_le_pos;
        try apply pow2_ge_0; nra).
      unfold weight. repeat split; nra. }
    apply by_signs. intros sign unit.
    set (blend k b := let g := in_plane plane k j in
                      (1 - s) * g (0 + b * s) 0 - s * g (s + b * (1 - s)) 0 + g s (0 + b * s ^ 2)).
    apply (Rle_trans _ (dot K sign (fun k => blend k 1) - dot K sign (fun k => blend k 0))).
    { right. unfold Rminus. rewrite <- (Rmult_1_l (dot _ _ (fun k => blend k 0))), Ropp_mult_distr_l. apply dot_linear.
      intros k _.
      assert (gap : value (Z (s, 0, 0, k)) (nth j gaps nought) = 0).
      { destruct (nth_in_or_default j gaps nought) as [listed | ->]; [|apply value_nought].
        revert listed. generalize (nth j gaps nought). apply Forall_forall, null, value_symbol. }
      rewrite gaps_are in gap by easy. cbn [map] in gap. unfold clock in gap.
      rewrite now, start, stage, value_symbol, clock_is in gap.
      cbv [meaning N.to_nat Pos.to_nat Pos.iter_op Nat.add] in gap. cbn [nth] in gap.
      unfold blend, at_time. cbv zeta. rewrite !Rmult_0_l, !Rmult_1_l, !Rplus_0_l, Rplus_0_r, Rplus_minus. nra. }
    replace (D * weight) with (D * weight * (1 - 0)) by ring.
    apply (rises_at_most (fun b => dot K sign (fun k => blend k b))); [lra|]. intros b B.
    exists (dot K sign
      (fun k => (1 - s) * (s * at_time (fst early) j b k s) - s * ((1 - s) * at_time (fst late) j b k s)
                                 + s ^ 2 * at_time (fst across) j b k s)). split.
    - apply (moves_summed K (fun b k => sign k * blend k b)). intros k part.
      apply moves_scaled, moves_plus; [apply moves_minus; apply moves_scaled|];
        [apply (Early G1 s b k j (fun u => in_plane plane k j u 0))
          | apply (Late G2 s b k j (fun u => in_plane plane k j u 0))
        |apply (Across G3 s b k j (in_plane plane k j s))]; easy || lra.
    - apply (Rle_trans _ (weight * summed K (fun k => at_time sizes j b k s)));
        [|specialize (small s b S B); cbn [fst] in small; nra].
      rewrite summed_scaled. apply summed_le. intros k _. eapply Rle_trans; [now apply signed_below|].
      unfold at_time at 4. rewrite sizes_are by easy. cbn [map].
      fold (at_time (fst early) j b k s) (at_time (fst late) j b k s) (at_time (fst across) j b k s).
      generalize (at_time (fst early) j b k s), (at_time (fst late) j b k s), (at_time (fst across) j b k s).
      intros x y v.
      change (meaning _ _ _) with (5 * / 24 * Rabs (x - y) + 5 * / 6 * Rabs v).
      replace (_ - _ + _) with (s * (1 - s) * (x - y) + s ^ 2 * v) by ring. eapply Rle_trans; [apply Rabs_triang|].
      rewrite (Rabs_mult _ (x - y)), (Rabs_mult _ v), (Rabs_pos_eq (s * _)), (Rabs_pos_eq (s ^ 2)) by easy.
      pose proof (Rabs_pos (x - y)). pose proof (Rabs_pos v). clear - near far H H0. nra.
  Qed.

  Theorem grants_defects : grants Z built_defects (fun r => guarded (snd r) ->
    forall j D, (j < n)%nat -> sums_below (fst r) j D -> exists d, (exists sums, adds_up K d D sums) /\
    forall k s, (k < K)%nat -> 0 <= s <= 1 ->
      moves (fun s => (on_path w h (Y k) s).[j]) s ((rates w h (on_path w h (Y k) s)).[j] - d k s)).
  Proof.
    apply (grants_bind (grants_each (fun y => yields_values _ _ _))). intros p.
    apply (grants_bind (grants_in_time _)). intros speed.
    apply (grants_bind (grants_each (fun y => yields_rates _ _ _ _))). intros g.
    apply (grants_bind (grants_each (fun y => yields_entrywise _ _ _ _))). intros d.
    apply (grants_bind (grants_in_time _)). intros smooth.
    apply (grants_bind (P := bounds d)); [destruct (degree_of C); [apply grants_taylor | apply grants_heun]|]. intros r.
    apply grants_done.
    intros bounded continuous d_is g_is derives p_is (G1 & (G2 & G3)%guarded_app)%guarded_app j D own small.
    assert (placed : forall k s, map (value (Z (s, 0, 0, k))) p = on_path w h (Y k) s).
    { intros k s. rewrite p_is. unfold given, clock. cbn [map app]. now rewrite !groups_are, value_symbol, clock_is. }
    exists (at_time d j 0). split; [apply integrated; [intros; now apply continuous | now apply bounded]|].
    intros k s part range.
    apply (moves_equal _ _ _ _ _ (derives G1 j k s part range)); unfold at_time;
      [intros; now rewrite value_nth, placed|].
    rewrite d_is by easy. cbn [map]. rewrite (value_nth _ g), g_is, placed, !groups_are. simpl. ring.
  Qed.
End Path.
#[global] Hint Resolve yields_rates yields_entrywise : yields.
