(** * Deciding goals throughout a box: by Taylor models, and exactly where those only just fail *)
Require Export Spans Taylor.

(** The range of one input, with its ends also as floats, and how often it has been halved. *)
Record side := Side { input : positive; low : Exact.t; high : Exact.t; near_low : Range.t; near_high : Range.t;
  cuts : N }.
Definition box := list side.

Definition new_side (i : positive) (l u : Exact.t) := Side i l u (Range.of_exact l) (Range.of_exact u) 0.

Definition on_side (z : positive -> R) (s : side) : Prop :=
  real (low s) <= z (input s) <= real (high s) /\ real (low s) ∈ near_low s /\ real (high s) ∈ near_high s.
Definition inside (z : positive -> R) (b : box) : Prop := Forall (on_side z) b.

Lemma on_new_side z i l u : real l <= z i <= real u -> on_side z (new_side i l u).
Proof. intros H. split; simpl; auto with range. Qed.

(** The subject less each offset must be <= 0, or lie in the domain of an operation. *)
Inductive demand := NotPositive | Within (op : operation).
Record goal := Goal { subject : polynomial; demands : list (Exact.t * demand) }.

Definition satisfies (d : demand) (x : R) : Prop := match d with NotPositive => x <= 0 | Within op => domain op x end.
Definition met (z : positive -> R) (g : goal) : Prop :=
  Forall (fun d => satisfies (snd d) (value z (subject g) - real (fst d))) (demands g).

Definition surely (d : demand) (i : Range.t) : bool :=
  match d with NotPositive => Range.nonnegative (Range.neg i) | Within op => in_domain op i end.

Lemma surely_sound d i x : surely d i = true -> x ∈ i -> satisfies d x.
Proof.
  destruct d; [|apply in_domain_sound]. intros sign H.
  pose proof (Range.nonnegative_sound _ _ sign (Range.in_neg _ _ H)). simpl. lra.
Qed.

Fixpoint all {A} (test : A -> bool) (l : list A) : bool :=
  match l with [] => true | a :: l => test a &&& all test l end.

Lemma all_sound {A} (test : A -> bool) (P : A -> Prop) l :
  (forall a, test a = true -> P a) -> all test l = true -> Forall P l.
Proof. intros sound. induction l; simpl; [auto | intros (? & ?)%both; auto]. Qed.

(** ** The nodes that some goals need, each after its arguments *)

Fixpoint visit (g : graph) (depth : nat) (found : Map.t unit * list positive) (i : positive) :=
  match depth, Map.mem i (fst found) with
  | S depth, false =>
    let (seen, order) := fold_left (visit g depth) (arguments (lookup Pi (nodes g) i)) found in
    (Map.add i tt seen, i :: order)
  | _, _ => found
  end.

Definition needed (g : graph) (quantities : list polynomial) : Map.t unit * list positive :=
  fold_left (visit g (fuel g)) (fold_right symbols [] quantities) (Map.empty unit, []).

Section Programs.
  Context {A : Type} (default : A) (compile : node -> (positive -> A) -> A).

  (** Closures, so that each constant is converted once and not on every leaf. *)
  Definition program (g : graph) (order : list positive) : list (positive * ((positive -> A) -> A)) :=
    flat_map (fun i => match Map.find i (nodes g) with Some n => [(i, compile n)] | None => [] end) order.

  Definition execute (steps : list (positive * ((positive -> A) -> A))) (inputs : Map.t A) : positive -> A :=
    lookup default (fold_left (fun known step =>
      Map.add (fst step) (snd step (lookup default known)) known) steps inputs).

  Lemma execute_keeps (P : positive -> A -> Prop) g order :
    (forall known i n, Map.find i (nodes g) = Some n -> (forall j, P j (known j)) -> P i (compile n known)) ->
    forall inputs, (forall i, P i (lookup default inputs i)) -> forall i, P i (execute (program g order) inputs i).
  Proof.
    intros sound. unfold execute. induction order as [|i order IH]; intros inputs valid; [easy|]. simpl.
    destruct (Map.find i (nodes g)) eqn:found; apply IH; [apply lookup_add; cbn [fst snd]; eauto | easy].
  Qed.

  Lemma execute_sound (P : A -> R -> Prop) z g order : solves z g ->
    (forall known n, (forall i, P (known i) (z i)) -> P (compile n known) (node_value z n)) ->
    forall inputs, (forall i, P (lookup default inputs i) (z i)) ->
      forall i, P (execute (program g order) inputs i) (z i).
  Proof.
    intros solved sound. apply (execute_keeps (fun i a => P a (z i))). intros known i n ->%solved. apply sound.
  Qed.
End Programs.

(** ** By Taylor models *)

Fixpoint polynomial_terms (p : polynomial) : (positive -> model) -> terms * Range.t :=
  match p with
  | Const c => let r := Range.of_exact c in fun _ => (flat r, r)
  | Horner i a b =>
    let rest := polynomial_terms a in
    match b with
    | Const c => let r := Range.of_exact c in
                 fun known => let m := known i in let sum := rest known in
                              (terms_add r m (fst sum), Range.mul_add r (range m) (snd sum))
    | _ => let factor := polynomial_terms b in
           fun known => let m := product (known i) (let r := factor known in finish (fst r) (snd r)) in
                        let sum := rest known in
                        (terms_add (Range.of_Z 1) m (fst sum), Range.add (range m) (snd sum))
    end
  end.

Definition polynomial_model (p : polynomial) : (positive -> model) -> model :=
  let sum := polynomial_terms p in
  let general known := let r := sum known in finish (fst r) (snd r) in
  match p with Horner i _ _ => if same p (symbol i) then fun known => known i else general | _ => general end.

Definition node_model (n : node) : (positive -> model) -> model :=
  match n with
  | Sum p => polynomial_model p
  | Pi => let m := constant Range.pi in fun _ => m
  | Product i j => fun known => product (known i) (known j)
  | Power i n => fun known => power (known i) n
  | Call op i => fun known => call op (known i)
  | Maximum i j => fun known => maximum (known i) (known j)
  | Select test i j => fun known => select (known test) (known i) (known j)
  end.

Definition half := Range.inv (Range.of_Z 2).
Definition unknown := constant Range.whole.

Definition side_model (s : side) (k : nat) : model :=
  let known := Range.join (near_low s) (near_high s) in
  if Exact.eqb (low s) (high s) then constant known else
  finish (Terms (Range.mul (Range.add (near_low s) (near_high s)) half)
            (layer_variable k (Range.mul (Range.sub (near_high s) (near_low s)) half)) Empty Empty) known.

Fixpoint box_models (b : box) (k : nat) : Map.t model :=
  match b with [] => Map.empty model | s :: b => Map.add (input s) (side_model s k) (box_models b (S k)) end.

Section Models.
  Context (z : positive -> R) (u : nat -> R) (scaled : forall k, -1 <= u k <= 1).
  Context (known : positive -> model) (valid : forall i, encloses u (known i) (z i)).

  Lemma fits_polynomial p :
    fits u (fst (polynomial_terms p known)) (value z p) /\ value z p ∈ snd (polynomial_terms p known).
  Proof.
    induction p as [c|i a (? & ?) b (terms & bounds)]; [simpl; auto using fits_flat with range|].
    cbn [polynomial_terms value]. rewrite Rplus_comm.
    pose proof (encloses_product u scaled _ _ _ _ (valid i) (encloses_finish u scaled _ _ _ terms bounds)) as
      [? ? _ _ _].
    pose proof (valid i) as [? ? _ _ _]. destruct b as [c|j d e]; cbn [fst snd].
    - cbn [value]. rewrite Rmult_comm. auto using fits_add with range.
    - split; [rewrite <- (Rmult_1_l (z i * _)); apply fits_add|]; auto with range.
  Qed.

  Lemma encloses_polynomial p : encloses u (polynomial_model p known) (value z p).
  Proof.
    unfold polynomial_model. destruct p as [|i a b]; [|destruct (same _ _) eqn:alone];
      try (apply encloses_finish; [easy | apply fits_polynomial ..]).
    now rewrite (same_sound z _ _ alone), value_symbol.
  Qed.

  Lemma encloses_node n : encloses u (node_model n known) (node_value z n).
  Proof.
    destruct n; cbn [node_model node_value]; auto using encloses_polynomial, encloses_constant, Range.in_pi,
      encloses_product, encloses_power, encloses_call, encloses_maximum, encloses_select.
  Qed.
End Models.

Definition at_place (z : positive -> R) (s : side) (t : R) : Prop :=
  z (input s) = (real (low s) + real (high s)) * / 2 + t * ((real (high s) - real (low s)) * / 2).

Lemma encloses_box z b : inside z b ->
  exists u, (forall k, -1 <= u k <= 1) /\ (forall i, encloses u (lookup unknown (box_models b 0) i) (z i)) /\
            forall k s, nth_error b k = Some s -> at_place z s (u (k + 0)%nat).
Proof.
  intros within.
  assert (exists u, (forall k, -1 <= u k <= 1) /\ forall k s, nth_error b k = Some s -> at_place z s (u (k + 0)%nat))
    as (u & scaled & placed).
  { induction within as [|s b (H & _) _ (u & scaled & placed)];
    [exists (fun _ => 0); split; [intros; lra | now intros []]|].
    assert (exists t, -1 <= t <= 1 /\ at_place z s t) as (t & ? & ?).
    { unfold at_place. destruct (Req_dec (real (low s)) (real (high s))); [exists 0; lra|].
      set (t := (2 * z (input s) - real (low s) - real (high s)) / (real (high s) - real (low s))). exists t.
      assert (t * (real (high s) - real (low s)) = 2 * z (input s) - real (low s) - real (high s)) by (unfold t; field;
        lra).
      nra. }
    exists (fun k => match k with O => t | S k => u k end). split; intros [|k]; simpl; auto. now intros ? [= <-]. }
  exists u. split; [easy|]. split; [|easy]. revert placed. generalize 0%nat.
  induction within as [|s b (H & L & U) _ IH]; intros k placed; cbn [box_models].
  - intros i. unfold lookup. rewrite Map.gempty. apply encloses_constant, Range.in_whole.
  - apply (lookup_add (fun i m => encloses u m (z i))).
    + apply IH. intros j. rewrite Nat.add_succ_r. apply (placed (S j)).
    + assert (z (input s) ∈ Range.join (near_low s) (near_high s))
        by (revert H; apply Range.convex; apply Range.in_join; auto).
      unfold side_model. destruct (Exact.eqb _ _); [now apply encloses_constant | apply encloses_finish; try easy].
      apply (Fits _ _ _ ((real (low s) + real (high s)) * / 2) (u (k + 0)%nat * ((real (high s) - real (low s)) * / 2))
        0 0);
        cbn [t0 t1 t2 t3]; unfold half; try apply has_variable; auto with range; try easy.
      rewrite (placed 0%nat s eq_refl), Nat.add_0_r. simpl. ring.
Qed.

(** ** Both together *)

Fixpoint box_spans (b : box) : Map.t span :=
  match b with [] => Map.empty span | s :: b => Map.add (input s) (Some (low s, high s)) (box_spans b) end.

Lemma spans_box z b : inside z b -> forall i, spans (lookup None (box_spans b) i) (z i).
Proof.
  induction 1 as [|s b (H & _) _ IH]; [intros i; unfold lookup; simpl; now rewrite Map.gempty|].
  now apply (lookup_add (fun i s => spans s (z i))).
Qed.

Definition exactly (known : positive -> span) (g : goal) : bool :=
  let s := polynomial_span known (subject g) in
  all (fun d => surely (snd d) (rounded (span_add s (point (Exact.neg (fst d)))))) (demands g).

(** The demands that floats leave open, each with the range that it was asked of. *)
Definition misses (g : goal) : (positive -> model) -> list (demand * Range.t) :=
  let enclose := polynomial_model (subject g) in
  let offsets := map (fun d => (snd d, Range.of_exact (fst d))) (demands g) in
  fun known => let r := range (enclose known) in
               filter (fun d => negb (surely (fst d) (snd d))) (map (fun d => (fst d, Range.sub r (snd d))) offsets).

Record judge := Judge { uses : positive -> bool; passes : box -> bool }.

Definition judge_of (g : graph) (goals : list goal) : judge :=
  let found := needed g (map subject goals) in
  let order := rev' (snd found) in
  let uses i := Map.mem i (fst found) in
  let models := program node_model g order in
  let exact := program (fun n known => node_span known n) g order in
  let tests := map (fun goal => (goal, misses goal)) goals in
  Judge uses (fun b =>
    let known := execute unknown models (box_models (filter (fun s => uses (input s)) b) 0) in
    match filter (fun r => match snd r with [] => false | _ =>
      true end) (map (fun t => (fst t, snd t known)) tests) with
    | [] => true
    | failed => all (fun r => all (fun d => Range.ends_near_zero (snd d)) (snd r)) failed
                &&& (let known := execute None exact (box_spans b) in all (fun r => exactly known (fst r)) failed)
    end).

Theorem judge_sound z g goals b : solves z g -> inside z b -> passes (judge_of g goals) b = true ->
  Forall (met z) goals.
Proof.
  intros solved within. cbn [passes judge_of]. set (used := filter _ b).
  destruct (encloses_box z used) as (u & scaled & inputs & _); [exact (incl_Forall (incl_filter _ _) within)|].
  set (known := execute unknown _ _). set (exact := execute None _ _). rewrite map_map.
  set (failed := filter _ (map _ goals)).
  assert (K : forall i, encloses u (known i) (z i)) by (apply execute_sound; auto using encloses_node).
  assert (E : forall i, spans (exact i) (z i)) by (apply execute_sound; auto using spans_node, spans_box).
  clearbody known exact. intros accepted.
  assert (rest : Forall (fun r => exactly exact (fst r) = true) failed).
  { destruct failed; [easy|]. apply both in accepted as (_ & accepted). revert accepted. now apply all_sound. }
  rewrite Forall_forall in *. intros goal listed. destruct (misses goal known) eqn:missed.
  - apply Forall_forall. intros d asked. eapply surely_sound;
      [|apply Range.in_sub; [eapply in_range, encloses_polynomial; eassumption | apply Range.in_of_exact]].
    apply not_false_is_true. intros open. eapply (@in_nil _ (snd d, _)). rewrite <- missed. apply filter_In.
    split; [rewrite map_map; apply in_map_iff; now exists d | simpl; now rewrite open].
  - eapply all_sound; [|apply (rest (goal, misses goal known))].
    + intros d sure. apply (surely_sound _ _ _ sure), in_rounded, spans_add; [now apply spans_polynomial|].
      rewrite <- Exact.real_neg. apply spans_point.
    + apply filter_In. split; [exact (in_map _ _ _ listed) | simpl; now rewrite missed].
Qed.

(** ** One model for many boxes. Its polynomial costs far less than the graph *)

(** Where the side of a part lies in that of the whole. *)
Definition place_in (s : side) : side -> Range.t :=
  let middle := Range.mul (Range.add (near_low s) (near_high s)) half in
  let radius := Range.mul (Range.sub (near_high s) (near_low s)) half in
  let scale := Range.inv radius in let wide := nonzero radius in
  fun part => if wide &&& Pos.eqb (input part) (input s)
              then Range.mul (Range.sub (Range.join (near_low part) (near_high part)) middle) scale else Range.whole.

Fixpoint places (whole : list (side -> Range.t)) (part : box) : list Range.t :=
  match whole, part with place :: whole, s :: part => place s :: places whole part | _, _ => [] end.

Definition by_model_on (g : graph) (goals : list goal) : box -> box -> bool :=
  let found := needed g (map subject goals) in
  let used := filter (fun s => Map.mem (input s) (fst found)) in
  let models := program node_model g (rev' (snd found)) in
  let tests := map (fun goal => (polynomial_model (subject goal),
                                 map (fun d => (snd d, Range.of_exact (fst d))) (demands goal))) goals in
  fun whole =>
    let known := execute unknown models (box_models (used whole) 0) in let placed := map place_in (used whole) in
    let enclosed := map (fun test => (fst test known, snd test)) tests in
    fun part => let U := places placed (used part) in
                all (fun r : model * _ => let values := Range.meet (range (fst r)) (terms_at (fst r) U) in
                                          all (fun d => surely (fst d) (Range.sub values (snd d))) (snd r)) enclosed.

Lemma in_place z s part t : on_side z s -> on_side z part -> at_place z s t -> t ∈ place_in s part.
Proof.
  intros (_ & L & U) (H & L' & U') placed. unfold place_in. set (r := (real (high s) - real (low s)) * / 2).
  destruct (nonzero _) eqn:wide; [destruct (Pos.eqb_spec (input part) (input s)) as [equal|]|];
    try apply Range.in_whole.
  apply (nonzero_sound _ r) in wide; [|unfold r, half; auto with range].
  replace t with ((z (input part) - (real (low s) + real (high s)) * / 2) * / r) by (rewrite equal, placed; fold r;
    now field).
  unfold r, half. apply Range.in_mul; [apply Range.in_sub|]; auto with range.
  revert H. apply Range.convex; apply Range.in_join; auto.
Qed.

Theorem by_model_sound z g goals whole part : solves z g -> inside z whole -> inside z part ->
  by_model_on g goals whole part = true -> Forall (met z) goals.
Proof.
  unfold by_model_on. intros solved A B. apply (incl_Forall (incl_filter (fun s =>
    Map.mem (input s) (fst (needed g (map subject goals)))) _)) in A, B.
  revert A B. generalize (filter (fun s => Map.mem (input s) (fst (needed g (map subject goals))))). intros used A B.
  destruct (encloses_box z _ A) as (u & scaled & inputs & placed). set (known := execute unknown _ _).
  assert (K : forall i, encloses u (known i) (z i)) by (apply execute_sound; auto using encloses_node). clearbody known.
  assert (U : forall j, u (j + 0)%nat ∈ nth j (places (map place_in (used whole)) (used part)) Range.whole).
  { intros j. specialize (placed j). revert placed B. generalize (u (j + 0)%nat), (used part). clear - A. revert j.
    induction A as [|s b here _ IH]; intros [|j] t [|p rest] placed B; try apply Range.in_whole;
      apply Forall_cons_iff in B as (? & ?); [apply (in_place z) | apply IH]; auto. }
  intros passed%(all_sound _ _ _ (fun _ H => H)). rewrite !Forall_map in passed. revert passed. apply Forall_impl.
  intros goal passed%(all_sound _ _ _ (fun _ H => H)). cbn [fst snd] in passed. rewrite Forall_map in passed.
  revert passed. apply Forall_impl. intros d sure. apply (surely_sound _ _ _ sure), Range.in_sub, Range.in_of_exact.
  destruct (encloses_polynomial z u scaled known K (subject goal)). apply Range.in_meet; eauto using fits_at.
Qed.
#[global] Opaque judge_of by_model_on.
