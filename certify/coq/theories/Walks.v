(** * Walks through a graph, which copy its nodes or differentiate them *)
Require Export Motion Tangents.

Notation valuation := (positive -> R).

Definition require (ok : bool) : builder unit := fun g => if ok then Some (tt, g) else None.
Definition inspect {A} (k : graph -> builder A) : builder A := fun g => k g g.

Lemma yields_require z ok : yields z (require ok) (fun _ => ok = true).
Proof. intros g a h. unfold require. now destruct ok; intros [= <- <-]. Qed.
#[global] Hint Resolve yields_require : yields.

Lemma yields_inspect z {A} (k : graph -> builder A) (P : A -> Prop) :
  (forall g, yields z (k g) (fun a => solves z g -> P a)) -> yields z (inspect k) P.
Proof. intros H g a h run solved. destruct (H g g a h run solved). auto. Qed.

Definition listing {A} (n : nat) (f : nat -> A) : list A := map f (seq 0 n).

Lemma listing_length {A} n (f : nat -> A) : length (listing n f) = n.
Proof. unfold listing. now rewrite map_length, seq_length. Qed.

Lemma nth_listing n (f : vector) j : (j < n)%nat -> (listing n f).[j] = f j.
Proof. intros small. unfold listing.
  now rewrite (nth_indep _ _ (f O)), map_nth, seq_nth by now rewrite ?map_length, ?seq_length. Qed.

Lemma listing_is n (f : vector) l : length l = n -> (forall j, (j < n)%nat -> f j = l.[j]) -> listing n f = l.
Proof. intros <- H. apply (nth_ext _ _ 0 0); rewrite listing_length; [easy|]. intros. rewrite nth_listing; auto. Qed.

Lemma Forall_listing {A} (P : A -> Prop) n f : Forall P (listing n f) -> forall j, (j < n)%nat -> P (f j).
Proof. rewrite Forall_forall. intros H j small. apply H, in_map, in_seq. lia. Qed.

Lemma value_listing z n f j : (j < n)%nat -> value z (nth j (listing n f) nought) = value z (f j).
Proof. intros. rewrite value_nth. unfold listing. rewrite map_map. now apply (nth_listing n (fun j => value z (f j))).
  Qed.

Section Walk.
  (* A rule gives a node's entry from those of its arguments, and some guards. *)
  Context {A} (default : A) (leaf : positive -> A) (rule : node -> (positive -> A) -> builder (A * list polynomial)).
  Context (first : positive) (source : graph).

  Definition ruled (table : Map.t A) (n : node) :=
    _ <- require (forallb (fun j => Map.mem j table) (arguments n));; rule n (lookup default table).

  Fixpoint walk (order : list positive) (table : Map.t A) (guards : list polynomial) :=
    match order with
    | [] => done (table, guards)
    | i :: order =>
      if (i <? first)%positive then walk order (Map.add i (leaf i) table) guards else
      match Map.find i (nodes source) with
      | Some n => r <- ruled table n;; walk order (Map.add i (fst r) table) (snd r ++ guards)
      | None => walk order table guards
      end
    end.

  Definition walked (ps : list polynomial) : builder (list A * list polynomial) :=
    r <- walk (rev' (snd (needed source ps))) (Map.empty A) [];;
    each <- build_all (fun p => ruled (fst r) (Sum p)) ps;; done (map fst each, flat_map snd each ++ snd r).

  Context (z : valuation) (guarded : polynomial -> Prop) (P : positive -> A -> Prop) (Q : node -> A -> Prop).
  Context (sound : forall n known, yields z (rule n known) (fun r =>
    (forall j, In j (arguments n) -> P j (known j)) -> Forall guarded (snd r) -> Q n (fst r))).

  Let valid table := forall i, Map.mem i table = true -> P i (lookup default table i).
  Let linked := (forall i, (i < first)%positive -> P i (leaf i)) /\
    forall i n a, Map.find i (nodes source) = Some n -> Q n a -> P i a.

  Lemma yields_ruled table n : yields z (ruled table n) (fun r => valid table -> Forall guarded (snd r) -> Q n (fst r)).
  Proof. unfold ruled. build. rewrite forallb_forall in *. auto. Qed.

  Lemma yields_walk order : forall table guards, yields z (walk order table guards) (fun r =>
    linked -> Forall guarded (snd r) -> Forall guarded guards /\ (valid table -> valid (fst r))).
  Proof.
    assert (added : forall table i a, valid table -> P i a -> valid (Map.add i a table)).
    { intros table i a before new j. specialize (before j). unfold lookup in *. rewrite Map.mem_find in *.
      destruct (Pos.eq_dec j i) as [->|]; [now rewrite Map.gss | now rewrite Map.gso]. }
    pose proof yields_ruled as one. induction order as [|i order IH]; intros table guards; cbn [walk]; [now build|].
    destruct (Pos.ltb_spec i first); [|destruct (Map.find i _) eqn:found; [|apply IH]]; build; clear IH one;
      rewrite ?Forall_app in *; unfold linked in *; intuition eauto.
  Qed.

  Theorem yields_walked ps : yields z (walked ps) (fun r =>
    linked -> Forall guarded (snd r) -> Forall2 (fun p => Q (Sum p)) ps (fst r)).
  Proof.
    apply (yields_bind _ _ _ _ _ (yields_walk _ _ _)). intros r.
    apply (yields_bind _ _ _ _ _ (yields_all z _ _ ps (fun p => yields_ruled (fst r) (Sum p)))). intros each.
    apply yields_done. cbn [fst snd]. intros results table link (own & others)%Forall_app.
    assert (valid (fst r)) by (apply table; auto; intros i; now rewrite Map.mem_find, Map.gempty). clear table.
    induction results; cbn in *; [easy|]. apply Forall_app in own as (? & ?). auto.
  Qed.
End Walk.

(** ** Copies. Equal sums become one node in a [Flat] copy, and equal polynomials in an [Expanded] one *)

Inductive style := Plain | Flat | Expanded.

Fixpoint substituted (known : positive -> polynomial) (p : polynomial) : polynomial :=
  match p with Const _ => p | Horner i a b => add (substituted known a) (mul (substituted known b) (known i)) end.

Definition rebuilt (how : style) (n : node) (known : positive -> polynomial) : builder polynomial :=
  match n, how with
  | Sum p, Plain => sealed (substituted known p)
  | Sum p, _ => done (substituted known p)
  | Pi, _ => quantity Pi
  | Product i j, Expanded => done (mul (known i) (known j))
  | Product i j, _ => multiply (known i) (known j)
  | Power i n, Expanded => done (Nat.iter (Pos.to_nat n) (mul (known i)) (Const Exact.one))
  | Power i n, _ => raise (known i) (Pos.to_nat n)
  | Call op i, _ => operate op (known i)
  | Maximum i j, _ => larger (known i) (known j)
  | Select test i j, _ => choose (known test) (known i) (known j)
  end.

Lemma yields_rebuilt z how n known :
  yields z (rebuilt how n known) (fun p => value z p = node_value (fun i => value z (known i)) n).
Proof.
  assert (forall p, value z (substituted known p) = value (fun i => value z (known i)) p)
    by (induction p as [|i a IHa b IHb]; cbn [substituted value];
      [easy | rewrite value_add, value_mul, IHa, IHb; ring]).
  destruct n, how; cbn [rebuilt node_value]; build; try congruence; auto using value_mul.
  induction (Pos.to_nat n) as [|k IH]; simpl; [apply Exact.real_one | now rewrite value_mul, IH].
Qed.

(** The nodes below [first] are inputs, and each is replaced. *)
Definition copied how first source (input : positive -> polynomial) (ps : list polynomial) :=
  r <- walked nought input (fun n known => p <- rebuilt how n known;; done (p, [])) first source ps;; done (fst r).

Lemma yields_copied z y how first source input ps : yields z (copied how first source input ps) (fun qs =>
  solves y source -> (forall i, (i < first)%positive -> value z (input i) = y i) ->
    map (value z) qs = map (value y) ps).
Proof.
  eapply yields_bind.
  - apply (yields_walked _ _ _ _ _ z (fun _ => True) (fun i p => value z p = y i)
      (fun n p => value z p = node_value y n)).
    intros n known. apply (yields_bind _ _ _ _ _ (yields_rebuilt z how n known)). intros p. apply yields_done.
    cbn [fst]. intros -> agree _. now apply node_value_local.
  - intros r. apply yields_done. intros H solved inputs.
    induction H; [easy | cbn [map node_value] in *; congruence | | now apply Forall_forall].
    split; [easy | now intros i n a ->%solved].
Qed.

Definition rewritten how first input ps := inspect (fun g => copied how first g input ps).

Lemma yields_rewritten z how first input ps : yields z (rewritten how first input ps) (fun qs =>
  (forall i, value z (input i) = z i) -> map (value z) qs = map (value z) ps).
Proof. apply yields_inspect. intros g. apply (yields_weaken _ _ _ _ (yields_copied z z _ _ _ _ _)). auto. Qed.
#[global] Hint Resolve yields_rewritten : yields.

(** The quantities are 0, as a copy in one of these styles shows. *)
Fixpoint vanishing (styles : list style) first input ps : builder unit :=
  match styles with
  | [] => require false
  | how :: styles =>
    qs <- rewritten how first input ps;;
    if forallb (is_const Exact.zero) qs then done tt else vanishing styles first input ps
  end.

Lemma yields_vanishing z styles first input ps : yields z (vanishing styles first input ps) (fun _ =>
  (forall i, value z (input i) = z i) -> Forall (fun p => value z p = 0) ps).
Proof.
  induction styles as [|how styles IH]; cbn [vanishing]; [now build|].
  apply (yields_bind _ _ _ _ _ (yields_rewritten z _ _ _ _)). intros qs.
  destruct (forallb _ qs) eqn:null; build; [|auto]. apply (Forall_map (value z) (fun v => v = 0)). rewrite <- H by easy.
  apply Forall_map, Forall_forall. rewrite forallb_forall in null. intros q found%null.
  destruct (is_const_spec z Exact.zero q) as [->|]; [apply Exact.real_zero | easy].
Qed.
#[global] Hint Resolve yields_vanishing : yields.

(** ** Derivatives from the right, by one input. They hold where no guard is 0 *)

Fixpoint chained (d : positive -> polynomial) (p : polynomial) : polynomial :=
  match p with Const _ => nought | Horner i a b => add (chained d a) (add (mul b (d i)) (shift i (chained d b))) end.

Lemma moves_chained (c : R -> valuation) t d p : forall others,
  (forall i, In i (symbols p others) -> moves (fun u => c u i) t (value (c t) (d i))) ->
  moves (fun u => value (c u) p) t (value (c t) (chained d p)) /\ incl others (symbols p others).
Proof.
  induction p as [k|i a IHa b IHb]; cbn [symbols chained value]; intros others each.
  - rewrite value_nought. split; [apply moves_const | easy].
  - destruct (IHa (symbols b others)) as (A & outer); [simpl in each; auto|].
    destruct (IHb others) as (B & inner); [simpl in each; auto|]. split; [|intros j ?; simpl; auto].
    apply (moves_equal _ _ _ _ _ (moves_plus _ _ _ _ _ A (moves_times _ _ _ _ _ (each i (or_introl eq_refl)) B)));
      [easy|].
    rewrite !value_add, value_mul, value_shift. ring.
Qed.

Definition apart (z : valuation) (p : polynomial) : Prop := value z p <> 0.

Definition kinked (a b d e : polynomial) : builder polynomial :=
  tie <- larger d e;; above <- choose (sub b a) tie d;; choose (sub a b) above e.

Lemma yields_kinked (c : R -> valuation) t a b d e : yields (c t) (kinked a b d e) (fun p => forall f g,
  moves f t (value (c t) d) -> moves g t (value (c t) e) -> f t = value (c t) a -> g t = value (c t) b ->
  moves (fun u => Rmax (f u) (g u)) t (value (c t) p)).
Proof. unfold kinked. build. rewrite H, H0, H1, !value_sub, <- H4, <- H5. now apply moves_max. Qed.

Definition smooth_unless_0 (op : operation) : list expression :=
  match op with Inv => [At 0 0] | Sqrt | Log => [Max (At 0 0) (Int 0)] | Tan => [App Cos (At 0 0)] | _ => [] end.

(** An entry says whether the node stays constant, and has its derivative. *)
Definition slope_rule (n : node) (known : positive -> bool * polynomial) : builder (polynomial * list polynomial) :=
  let d i := snd (known i) in
  match n with
  | Sum p => done (chained d p, [])
  | Pi => done (nought, [])
  | Product i j => a <- multiply (d i) (symbol j);; b <- multiply (symbol i) (d j);; done (add a b, [])
  | Power i n => p <- raise (symbol i) (Nat.pred (Pos.to_nat n));; q <- multiply p (d i);;
    done (scale (Exact.of_Z (Zpos n)) q, [])
  | Call op i =>
    if operation_beq op Abs then p <- kinked (symbol i) (neg (symbol i)) (d i) (neg (d i));; done (p, []) else
    s <- built [[symbol i; nought]; [nought]] [] (slope_of op);; p <- multiply s (d i);;
    guards <- built_values [[symbol i]] (Block [] (smooth_unless_0 op) Always);; done (p, guards)
  | Maximum i j => p <- kinked (symbol i) (symbol j) (d i) (d j);; done (p, [])
  | Select test i j => p <- choose (symbol test) (d i) (d j);; done (p, if fst (known test) then [] else [symbol test])
  end.

Definition changes (t : R) (c : R -> valuation) (f : valuation -> R) (entry : bool * polynomial) : Prop :=
  moves (fun u => f (c u)) t (value (c t) (snd entry)) /\ (fst entry = true -> forall u, f (c u) = f (c t)).

Lemma yields_slope_rule c t n known : yields (c t) (slope_rule n known) (fun r =>
  (forall j, In j (arguments n) -> changes t c (fun z => z j) (known j)) -> Forall (apart (c t)) (snd r) ->
  moves (fun u => node_value (c u) n) t (value (c t) (fst r))).
Proof.
  pose proof (yields_kinked c t) as kink. pose proof (fun given => yields_built given (c t)) as formulas.
  destruct n as [p| |i j|i n|op i|i j|test i j]; cbn [slope_rule arguments node_value In];
    [| | | |destruct (operation_beq _ _) eqn:which| |];
    build; clear kink formulas; cbn [fst snd] in *;
    match goal with H : forall j, _ -> changes _ _ _ _ |- _ => rename H into each end;
    try (destruct (each i) as (I & _); [tauto|]); try (destruct (each j) as (J & _); [tauto|]).
  - apply (moves_chained c t _ p []). intros. now apply each.
  - rewrite value_nought. apply moves_const.
  - rewrite value_add, H, H0, !value_symbol. now apply (moves_times (fun u => c u i) (fun u => c u j)).
  - apply (moves_equal _ _ _ _ _ (moves_through _ _ _ _ _ (derivable_pt_lim_pow _ (Pos.to_nat n)) I)); [easy|].
    rewrite value_scale, H, H0, value_symbol, Exact.real_of_Z, INR_IZR_INZ, positive_nat_Z. ring.
  - apply internal_operation_dec_bl in which as ->. rewrite !value_neg, value_symbol in H.
    eapply moves_equal; [apply (H _ (fun u => - c u i) I); try easy | intros; apply Exact.abs_max | easy].
    apply (moves_equal _ _ _ _ _ (moves_scaled (-1) _ _ _ I)); intros; ring.
  - cbn [map] in *. rewrite H0, H1, value_symbol, value_nought.
    apply (moves_through (applied op) (fun u => c u i)); [apply slope_derives; [now intros ->|] | easy].
    apply (Forall_map (value (c t)) (fun v => v <> 0)) in H3. rewrite H, value_symbol in H3.
    destruct op; try exact Logic.I; apply Forall_inv in H3; try exact H3; change (Rmax (c t i) 0 <> 0) in H3;
      unfold Rmax in H3; cbn; destruct (Rle_dec _ _); lra.
  - apply (H _ _ I J); now rewrite value_symbol.
  - destruct (each test) as (T & still); [tauto|]. rewrite H, value_symbol. destruct (fst (known test)).
    + apply (moves_equal (fun u => if Rle_dec 0 (c t test) then c u i else c u j)) with (3 := eq_refl);
        [now destruct (Rle_dec 0 (c t test)) | intros u; now rewrite (still eq_refl u)].
    + apply Forall_inv in H1. unfold apart in H1. rewrite value_symbol in H1. destruct (Rle_dec 0 (c t test));
        [apply (moves_while _ _ _ _ _ _ T) with (2 :=
          I) | apply (moves_while _ _ _ _ _ _ (moves_scaled (-1) _ _ _ T)) with (2 := J)];
        clear H; intros; try destruct (Rle_dec _ _); lra.
Qed.

Definition change_rule (n : node) (known : positive -> bool * polynomial) :=
  if forallb (fun j => fst (known j)) (arguments n) then done ((true, nought), [])
  else r <- slope_rule n known;; done ((false, fst r), snd r).

Lemma changes_not c t f : (forall u, f (c u) = f (c t)) -> changes t c f (true, nought).
Proof. intros H. split; [apply (moves_equal _ _ _ _ _ (moves_const (f (c t)) t) H), value_nought | easy]. Qed.

Lemma yields_change_rule c t n known : yields (c t) (change_rule n known) (fun r =>
  (forall j, In j (arguments n) -> changes t c (fun z => z j) (known j)) -> Forall (apart (c t)) (snd r) ->
  changes t c (fun z => node_value z n) (fst r)).
Proof.
  pose proof (yields_slope_rule c t) as slopes. unfold change_rule. destruct (forallb _ _) eqn:still; build.
  - rewrite forallb_forall in still. apply changes_not. intros u. apply node_value_local. intros j used. apply H; auto.
  - split; [auto | easy].
Qed.

Definition derived (first input : positive) (ps : list polynomial) : builder (list polynomial * list polynomial) :=
  let leaf i := if Pos.eqb i input then (false, Const Exact.one) else (true, nought) in
  inspect (fun g => r <- walked (true, nought) leaf change_rule first g ps;; done (map snd (fst r), snd r)).

(** As [yields], for a family of solutions. *)
Definition grants {T A} (Z : T -> valuation) (m : builder A) (P : A -> Prop) : Prop :=
  forall g a h, m g = Some (a, h) -> (forall y, solves (Z y) h) -> (forall y, solves (Z y) g) /\ P a.

Section Families.
  Context {T : Type} (Z : T -> valuation).

  Lemma grants_done {A} (a : A) (P : A -> Prop) : P a -> grants Z (done a) P.
  Proof. now intros H g b h [= <- <-]. Qed.

  Lemma grants_bind {A B} {m} {k : A -> builder B} {P} {Q : B -> Prop} :
    grants Z m P -> (forall a, grants Z (k a) (fun b => P a -> Q b)) -> grants Z (bind m k) Q.
  Proof.
    intros first second g b h. unfold bind. destruct (m g) as [(a, middle)|] eqn:run; [|easy]. intros later solved.
    destruct (second _ _ _ _ later solved) as (before & result). destruct (first _ _ _ run before). auto.
  Qed.

  Lemma grants_weaken {A} {m} {P Q : A -> Prop} : grants Z m P -> (forall a, P a -> Q a) -> grants Z m Q.
  Proof. intros H weaker g a h run solved. destruct (H _ _ _ run solved). auto. Qed.

  Lemma grants_each {A} {m : builder A} {P : T -> A -> Prop} :
    (forall y, yields (Z y) m (P y)) -> grants Z m (fun a => forall y, P y a).
  Proof. intros H g a h run solved. split; intros y; now apply (H y g a h run). Qed.

  Theorem grants_derived first input ps : grants Z (derived first input ps) (fun r => forall (c : R -> T) t,
    (forall u i, (i < first)%positive -> Z (c u) i = if Pos.eqb i input then u else Z (c t) i) ->
    Forall (apart (Z (c t))) (snd r) ->
    forall j, moves (fun u => value (Z (c u)) (nth j ps nought)) t (value (Z (c t)) (nth j (fst r) nought))).
  Proof.
    intros g r h run solved. unfold derived, inspect, bind in run.
    destruct (walked _ _ _ _ _ _ _) as [(entries, last)|] eqn:walk; [injection run as <- <- | discriminate].
    pose proof (fun c t => yields_walked _ _ _ _ _ _ _ (fun i => changes t c (fun z => z i))
      (fun n => changes t c (fun z => node_value z n)) (yields_change_rule c t) _ _ _ _ walk) as along.
    assert (before : forall y, solves (Z y) g) by (intros y; apply (along (fun _ => Z y) 0), solved).
    split; [easy|]. intros c t inputs guards. destruct (along (fun u => Z (c u)) t (solved _)) as (_ & each).
    cbn [fst snd] in *. clear along walk. induction each as [|p a ? ? (here & _) _ IH]; [| | | exact guards].
    - intros []; cbn [nth map]; apply (changes_not (fun u => Z (c u)) t (fun z => value z nought)); intros;
        now rewrite !value_nought.
    - intros [|j]; [exact here | apply IH].
    - split.
      + intros i small. pose proof (fun u => inputs u i small) as own.
        destruct (Pos.eqb i input); [|now apply changes_not].
        split; [|easy]. apply (moves_equal _ _ _ _ _ (moves_line 0 1 t));
          [intros; rewrite own; ring | apply Exact.real_one].
      + intros i n a found (D & still). split; [apply (moves_equal _ _ _ _ _ D); [intros; now apply before | easy]|].
        intros yes u. rewrite !(before _ _ _ found). auto.
  Qed.
End Families.
Arguments grants_bind {T Z A B m k P Q}.
Arguments grants_weaken {T Z A m P Q}.
Arguments grants_each {T Z A m P}.

(** ** Graphs on several groups of inputs *)

Definition after_inputs (sizes : list nat) : positive := Pos.of_succ_nat (list_sum sizes).
Definition group (sizes : list nat) (k : nat) : list polynomial :=
  map symbol (numbered (list_sum (firstn k sizes)) (nth k sizes O)).

Definition closed (sizes : list nat) {A} (m : builder A) : option (A * graph) :=
  match m (Graph (Map.empty _) (Map.empty _) (after_inputs sizes)) with
  | Some (a, g) => if ordered (after_inputs sizes) g then Some (a, g) else None
  | None => None
  end.

Definition extends (sizes : list nat) (z : valuation) (given : list (list R)) : Prop :=
  forall i, (i < after_inputs sizes)%positive -> z i = nth (Nat.pred (Pos.to_nat i)) (concat given) 0.

Lemma closed_sound {sizes A} {m : builder A} {a g} : closed sizes m = Some (a, g) ->
  exists Z, (forall given, solves (Z given) g /\ extends sizes (Z given) given) /\
    forall T (c : T -> list (list R)) P, grants (fun y => Z (c y)) m P -> P a.
Proof.
  unfold closed. destruct (m _) as [(b, h)|] eqn:run; [|easy]. destruct (ordered _ _) eqn:sorted; intros [= -> ->].
  set (Z given := solution _ _ (fun i => nth (Nat.pred (Pos.to_nat i)) (concat given) 0) sorted).
  exists (fun given => proj1_sig (Z given)). split; [intros given; exact (proj2_sig (Z given))|].
  intros T c P H. apply (H _ _ _ run). intros y. exact (proj1 (proj2_sig (Z (c y)))).
Qed.

Lemma group_is {sizes z given} : extends sizes z given -> map (@length R) given = sizes ->
  forall k, map (value z) (group sizes k) = nth k given [].
Proof.
  intros inputs <- k. unfold group, numbered. rewrite !map_map.
  rewrite (map_nth (@length R) given [] k : nth _ _ O = _).
  assert (H : forall j, (j < length (nth k given []))%nat -> let at' :=
    (list_sum (firstn k (map (@length R) given)) + j)%nat in
            (at' < list_sum (map (@length R) given))%nat /\ nth at' (concat given) 0 = (nth k given []).[j]).
  { clear. revert k. induction given as [|l given IH]; intros [|k] j small; simpl in *; try lia.
    - rewrite app_nth1 by easy. split; [lia | easy].
    - destruct (IH k j small). rewrite <- Nat.add_assoc, app_nth2_plus. split; [lia | easy]. }
  apply (nth_ext _ _ 0 0); rewrite map_length, seq_length; [easy|]. intros j small. destruct (H j small) as (? & <-).
  set (f i := value z _). rewrite (nth_indep _ _ (f O)), map_nth, seq_nth by now rewrite ?map_length, ?seq_length.
  unfold f. rewrite value_symbol, inputs, SuccNat2Pos.pred_id; [easy | unfold after_inputs; lia].
Qed.

Definition succeeds (sizes : list nat) (m : builder unit) : bool := if closed sizes m then true else false.

Lemma succeeds_sound {sizes m} given (G : Prop) : succeeds sizes m = true -> map (@length R) given = sizes ->
  (forall z, (forall k, map (value z) (group sizes k) = nth k given []) -> yields z m (fun _ => G)) -> G.
Proof.
  unfold succeeds. destruct (closed _ _) as [(a, g)|] eqn:run; [intros _ sized H | easy].
  destruct (closed_sound run) as (Z & family & result).
  exact (result unit (fun _ => given) _ (grants_each (fun _ => H _ (group_is (proj2 (family given)) sized))) tt).
Qed.
