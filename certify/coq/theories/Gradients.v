(** * Taylor models of the derivatives of a graph's nodes, by the first k inputs *)
Require Export Rates Vectors Cover.

(** [None] is an entry that is 0, as are those past the end. *)
Definition gradient := list (option model).
Definition or_zero (m : option model) : model := match m with Some m => m | None => constant Range.zero end.

(** A factor a, as the function from x and y to a x + y. *)
Definition factor := model -> model -> model.
Definition by_range (a : Range.t) : factor :=
  fun x y => finish (terms_add a x y) (Range.mul_add a (range x) (range y)).
Definition by_model (a : model) : factor := fun x => by_range (Range.of_Z 1) (product a x).

Fixpoint gradient_add (a : factor) (G H : gradient) : gradient :=
  match G with
  | [] => H
  | m :: G => match m with Some m => Some (a m (or_zero (hd None H))) | None => hd None H end :: gradient_add a G (tl H)
  end.

(** a G + H. Here [None] is for a function that may have no derivative. *)
Definition through (a : factor) (G H : option gradient) : option gradient :=
  match G, H with Some G, Some H => Some (gradient_add a G H) | _, _ => None end.

Fixpoint formula_model (e : formula) (x y : model) : model :=
  match e with
  | Argument => x | Value => y | Integer z => constant (Range.of_Z z) | Of op => call op x
  | Plus a b => by_range (Range.of_Z 1) (formula_model a x y) (formula_model b x y)
  | Times a b => product (formula_model a x y) (formula_model b x y)
  | Over a b => product (formula_model a x y) (call Inv (formula_model b x y))
  | Raised a n => power (formula_model a x y) n
  end.

Definition dual : Type := model * option gradient.

Fixpoint polynomial_gradient (p : polynomial) : (positive -> dual) -> option gradient :=
  match p with
  | Const _ => fun _ => Some []
  | Horner i a (Const c) => let r := Range.of_exact c in let rest := polynomial_gradient a in
                            fun known => through (by_range r) (snd (known i)) (rest known)
  | _ => fun _ => None
  end.

(** The quantity whose sign chooses the branch of a kink. *)
Definition gap_of (n : node) : option polynomial :=
  match n with Call Abs i => Some (symbol i) | Maximum i j => Some (sub (symbol i) (symbol j)) | _ => None end.

Definition sign_value (upper : bool) : Z := if upper then 1 else -1.

Section Nodes.
  Context (sides : list (polynomial * bool)).  (* of some kinks *)

  Definition sign_range (gap : polynomial) : (positive -> dual) -> Range.t :=
    let enclose := polynomial_model gap in
    let given := match find (fun side => same gap (fst side)) sides with
                 | Some side => Range.of_Z (sign_value (snd side))
                 | None => Range.join (Range.of_Z (-1)) (Range.of_Z 1)
                 end in
    fun known => let r := range (enclose (fun i => fst (known i))) in
                 if Range.positive r then Range.of_Z 1 else if Range.positive (Range.neg r) then Range.of_Z
                   (-1) else given.

  Definition node_gradient (n : node) : (positive -> dual) -> model -> option gradient :=
    let still := Some [] in
    match n with
    | Sum p => let G := polynomial_gradient p in fun known _ => G known
    | Pi => fun _ _ => still
    | Product i j => fun known _ =>
      through (by_model (fst (known j))) (snd (known i)) (through (by_model (fst (known i))) (snd (known j)) still)
    | Power _ 1 => fun _ _ => None
    | Power i n => let c := constant (Range.of_Z (Zpos n)) in
                   fun known _ => through (by_model (product c (power (fst (known i)) (Pos.pred n)))) (snd
                     (known i)) still
    | Call Abs i => let sign := sign_range (symbol i) in
    fun known _ => through (by_range (sign known)) (snd (known i)) still
    | Call op i => fun known y =>
      let (x, G) := known i in
      if smooth op (range x) then through (by_model (formula_model (fst (fst (fst (coefficients op)))) x y)) G still
      else None
    | Maximum i j =>
      let sign := sign_range (sub (symbol i) (symbol j)) in
      fun known _ => let share side := by_range (Range.mul (side (Range.of_Z 1) (sign known)) half) in
                     through (share Range.add) (snd (known i)) (through (share Range.sub) (snd (known j)) still)
    | Select test i j => fun known _ =>
      match known test with
      | (t, Some _) => if Range.positive (range t) then snd (known i)
                       else if Range.positive (Range.neg (range t)) then snd (known j) else None
      | _ => None
      end
    end.

  Definition node_dual (n : node) : (positive -> dual) -> dual :=
    let enclose := node_model n in let derive := node_gradient n in
    fun known => let y := enclose (fun i => fst (known i)) in (y, derive known y).
End Nodes.

Definition seed (n k : nat) (i : positive) : option gradient :=
  let j := Nat.pred (Pos.to_nat i) in
  if (j <? k)%nat then Some (repeat None j ++ [Some (constant (Range.of_Z 1))]) else if
    (j <? n)%nat then Some [] else None.

Definition slope_ranges (Gs : list (option gradient)) (i j : nat) : Range.t :=
  match nth i Gs (Some []) with Some G => range (or_zero (nth j G None)) | None => Range.whole end.

(** [test] passes the ranges of the outputs' slopes on a box, or else those for each side of its first few kinks. *)
Definition slope_judge (n k : nat) (g : graph) (outputs : list polynomial) (test : (nat -> ranges) -> bool) : judge :=
  let found := needed g outputs in let order := rev' (snd found) in
  let gaps := flat_map (fun i => match gap_of (lookup Pi (nodes g) i) with
                                 | Some gap => [(gap, polynomial_model gap)] | None => []
                                 end) order in
  let results := map polynomial_gradient outputs in
  let steps sides := program (node_dual sides) g order in let plain := steps [] in
  let accepts known := let Gs := map (fun G => G known) results in
                       all (fun G => if G : option _ then true else false) Gs &&& test (slope_ranges Gs) in
  Judge (fun i => Map.mem i (fst found)) (fun b =>
    let inputs := Map.mapi (fun i m => (m, seed n k i)) (box_models b 0) in
    let known := execute (unknown, None) plain inputs in
    let fix split kinks sides :=
      match kinks with
      | [] => false
      | gap :: kinks => all (fun upper => let sides := (gap, upper) :: sides in
                                          accepts (execute (unknown, None) (steps sides) inputs) ||| split kinks sides)
                          [true; false]
      end in
    accepts known |||
    split (firstn jumps (map fst (filter (fun r => negb (nonzero (range (snd r (fun i => fst (known i)))))) gaps))) []).

(** Z is a curve of solutions, whose inputs move along e. *)
Section Curve.
  Context (k : nat) (e : vector) (Z : R -> positive -> R).

  Definition takes (side : polynomial * bool) : Prop := forall d, rate (fun h => value (Z h) (fst side)) d ->
    rate (fun h => Rabs (value (Z h) (fst side))) (IZR (sign_value (snd side)) * d).

  Lemma takes_a_side gap : takes (gap, true) \/ takes (gap, false).
  Proof.
    destruct (Classical_Prop.classic (exists d, rate (fun h => value (Z h) gap) d)) as [(d & D)|none];
      [|left; intros d D; destruct none; eauto].
    destruct (rate_abs _ _ D) as (s & [(-> & _)|(-> & _)] & ?); [left | right];
      intros c C; now rewrite (rate_unique _ _ _ C D).
  Qed.

  Section Box.
    Context (u : nat -> R) (scaled : forall k, -1 <= u k <= 1).
    Notation encloses := (encloses u).

    Definition has_entry (m : option model) (v : R) : Prop := match m with Some m => encloses m v | None => v = 0 end.
    Definition moves (G : option gradient) (P : R -> Prop) : Prop :=
      match G with Some G => exists s, (forall j, has_entry (nth j G None) (s j)) /\ P (dot k s e) | None => True end.
    Definition weighs (F : factor) (a : R) : Prop :=
      forall m n x y, encloses m x -> encloses n y -> encloses (F m n) (a * x + y).

    Lemma encloses_entry m v : has_entry m v -> encloses (or_zero m) v.
    Proof. destruct m; [easy | intros ->; apply encloses_constant, Range.in_zero]. Qed.

    Lemma weighs_range r a : a ∈ r -> weighs (by_range r) a.
    Proof. intros A m n x y [] []. apply encloses_finish; auto using fits_add with range. Qed.

    Lemma encloses_plus m n x y : encloses m x -> encloses n y -> encloses (by_range (Range.of_Z 1) m n) (x + y).
    Proof. intros. rewrite <- (Rmult_1_l x). apply weighs_range; auto with range. Qed.

    Lemma weighs_model m a : encloses m a -> weighs (by_model m) a.
    Proof. intros A p q x y ? ?. apply encloses_plus; auto using encloses_product. Qed.

    Lemma moves_still (P : R -> Prop) : P 0 -> moves (Some []) P.
    Proof. exists (fun _ => 0). split; [now intros [|] | unfold dot; rewrite summed_zero; auto with real]. Qed.

    Lemma moves_weaken G (P Q : R -> Prop) : moves G P -> (forall d, P d -> Q d) -> moves G Q.
    Proof. destruct G; [intros (s & ? & ?); exists s; auto | easy]. Qed.

    Lemma moves_through F a G H (P Q T : R -> Prop) : weighs F a -> moves G P -> moves H Q ->
      (forall c d, P c -> Q d -> T (a * c + d)) -> moves (through F G H) T.
    Proof.
      destruct G as [G|], H as [H|]; try easy. intros weight (s & S & ?) (t & T' & ?) chain.
      exists (fun j => a * s j + t j). split.
      - clear - weight S T' scaled. revert H s t S T'. induction G as [|m G IH]; intros H s t S T j.
        + specialize (S j). replace (s j) with 0 by now destruct j. now rewrite Rmult_0_r, Rplus_0_l.
        + destruct j as [|j]; cbn [gradient_add nth].
          * specialize (S O). specialize (T O). replace (nth 0 H None) with (hd None H) in T by now destruct H.
            destruct m; simpl in S; [apply weight; auto using encloses_entry | now rewrite S, Rmult_0_r, Rplus_0_l].
          * apply (IH _ (fun j => s (Datatypes.S j)) (fun j => t (Datatypes.S j))); intros i;
              [apply (S (Datatypes.S i)) | specialize (T (Datatypes.S i)); now destruct H, i].
      - rewrite (dot_linear k _ e t e s e a), Rplus_comm by (intros; ring). auto.
    Qed.

    Lemma moves_one F a G (P T : R -> Prop) : weighs F a -> moves G P -> (forall c, P c -> T (a * c)) ->
      moves (through F G (Some [])) T.
    Proof.
      intros ? ? ?. apply (moves_through F a G _ P (eq 0)); auto using moves_still. intros c d ? <-.
      rewrite Rplus_0_r. auto.
    Qed.

    Lemma moves_two F F' a b G H (P Q T : R -> Prop) : weighs F a -> weighs F' b -> moves G P -> moves H Q ->
      (forall c d, P c -> Q d -> T (a * c + b * d)) -> moves (through F G (through F' H (Some []))) T.
    Proof.
      intros. apply (moves_through F a G _ P (fun r => exists d, Q d /\ r = b * d)); eauto using moves_one.
      intros c r ? (d & ? & ->). auto.
    Qed.

    Lemma encloses_formula f m n x y : encloses m x -> encloses n y ->
      encloses (formula_model f m n) (formula_value f x y).
    Proof.
      intros. induction f; cbn [formula_model formula_value];
        auto using encloses_constant, encloses_plus, encloses_product, encloses_power, encloses_call with range.
      apply encloses_product, (encloses_call u scaled Inv); auto.
    Qed.

    Definition follows (i : positive) (a : dual) : Prop :=
      encloses (fst a) (Z 0 i) /\ moves (snd a) (rate (fun h => Z h i)).

    Context (known : positive -> dual) (valid : forall i, follows i (known i)).
    Let enclosed i := proj1 (valid i).
    Let moving i := proj2 (valid i).

    Lemma moves_polynomial p : moves (polynomial_gradient p known) (rate (fun h => value (Z h) p)).
    Proof.
      induction p as [c|i a IH [c|] _]; [apply moves_still, (rate_const (real c)) | | easy].
      apply (moves_through _ _ _ _ _ _ _ (weighs_range _ _ (Range.in_of_exact c)) (moving i) IH). intros d r D R.
      apply (rate_equal _ _ _ _ (rate_plus _ _ _ _ (rate_scaled (real c) _ _ D) R)); simpl; intros; ring.
    Qed.

    Context (sides : list (polynomial * bool)) (taken : Forall takes sides).

    Lemma sign_taken gap : exists s, s ∈ sign_range sides gap known /\
      forall d, rate (fun h => value (Z h) gap) d -> rate (fun h => Rabs (value (Z h) gap)) (s * d).
    Proof.
      pose proof (in_range _ _ _ (encloses_polynomial (Z 0) u scaled _ enclosed gap)) as within. unfold sign_range.
      destruct (Range.positive _) eqn:above; [|destruct (Range.positive (Range.neg _)) eqn:under].
      - pose proof (Range.positive_sound _ _ above within). exists 1. split; [auto with range|].
        intros d. now apply (rate_through Rabs), Rabs_derive_1.
      - pose proof (Range.positive_sound _ _ under (Range.in_neg _ _ within)). exists (-1). split; [auto with range|].
        intros d. apply (rate_through Rabs), Rabs_derive_2. lra.
      - destruct (find _ _) as [side|] eqn:found.
        + apply find_some in found as (listed & alike). eexists. split; [apply Range.in_of_Z|]. intros d D.
          eapply rate_equal; [apply (proj1 (Forall_forall _ _) taken _ listed), (rate_equal _ _ _ _ D) | |]; try easy;
            intros h; now rewrite (same_sound (Z h) _ _ alike).
        + destruct (takes_a_side gap) as [side|side]; eexists; (split; [|exact side]); apply Range.in_join;
            auto with range.
    Qed.

    Lemma moves_node n y : encloses y (node_value (Z 0) n) ->
      moves (node_gradient sides n known y) (rate (fun h => node_value (Z h) n)).
    Proof.
      intros Y. destruct n as [p| |i j|i n|op i|i j|test i j]; cbn [node_value] in *.
      - apply moves_polynomial.
      - apply moves_still, (rate_const PI).
      - apply (moves_two _ _ _ _ _ _ _ _ _ (weighs_model _ _ (enclosed j)) (weighs_model _ _ (enclosed i))
                 (moving i) (moving j)).
        intros c d C D. apply (rate_equal _ _ _ _ (rate_times _ _ _ _ C D)); intros; ring.
      - destruct (Pos.eq_dec n 1) as [->|more]; [easy|].
        replace (node_gradient _ _ _ _) with (through (by_model (product (constant (Range.of_Z (Zpos n)))
          (power (fst (known i)) (Pos.pred n)))) (snd (known i)) (Some [])) by now destruct n.
        eapply moves_one; [apply weighs_model, encloses_product, encloses_power, enclosed | apply moving|];
          eauto using encloses_constant, Range.in_of_Z.
        intros c C. apply (rate_equal _ _ _ _ (rate_through _ _ _ _ (derivable_pt_lim_pow _ (Pos.to_nat n)) C));
          [easy|].
        rewrite INR_IZR_INZ, positive_nat_Z, Pos2Nat.inj_pred by lia. easy.
      - destruct (operation_eq_dec op Abs) as [->|kinkless].
        + destruct (sign_taken (symbol i)) as (s & sign & size). cbn [node_gradient].
          apply (moves_one _ _ _ _ _ (weighs_range _ _ sign) (moving i)). intros c C.
          eapply rate_equal; [apply (size c), (rate_equal _ _ _ _ C) | |]; intros; cbv beta; now rewrite ?value_symbol.
        + replace (node_gradient _ _ _ _) with (if smooth op (range (fst (known i))) then through
            (by_model (formula_model (fst (fst (fst (coefficients op)))) (fst (known i)) y)) (snd (known i)) (Some [])
            else None) by (destruct op; try easy; cbn [node_gradient]; now destruct (known i)).
          destruct (smooth _ _) eqn:fine; [|easy].
          apply (moves_one _ _ _ _ _ (weighs_model _ _ (encloses_formula _ _ _ _ _ (enclosed i) Y)) (moving i)).
          intros c. apply (rate_through (applied op)). generalize (Lagrange.derivatives op (Z 0 i) kinkless).
          destruct (coefficients op) as (((c1, c2), c3), c4). intros chain. apply chain.
          eapply in_domain_sound; [|apply (in_range _ _ _ (enclosed i))]. now destruct op.
      - destruct (sign_taken (sub (symbol i) (symbol j))) as (s & sign & size). cbn [node_gradient].
        apply (moves_two _ _ ((1 + s) * / 2) ((1 - s) * / 2) _ _ _ _ _) with (3 := moving i) (4 := moving j);
          try (apply weighs_range; unfold half; auto with range).
        intros c d C D. specialize (size (c + -1 * d)).
        eapply rate_equal; [apply (rate_scaled (/ 2)), rate_plus;
          [apply (rate_plus _ _ _ _ C D) | apply size] | | ring].
        + apply (rate_equal _ _ _ _ (rate_plus _ _ _ _ C (rate_scaled (-1) _ _ D))); [|easy].
          intros. evaluate. ring.
        + intros h. cbv beta. evaluate. unfold Rmax, Rabs. destruct (Rle_dec _ _), (Rcase_abs _); lra.
      - cbn [node_gradient]. generalize (valid test). destruct (known test) as (t, [G|]); [|easy].
        intros (T%in_range & s & _ & moved). cbn [fst] in T.
        destruct (Range.positive _) eqn:above; [|destruct (Range.positive (Range.neg _)) eqn:under; [|easy]];
          (eapply moves_weaken; [apply moving|]); intros d D.
        + apply (rate_while _ _ _ _ _ moved (Range.positive_sound _ _ above T) D). intros h ?.
          destruct (Rle_dec 0 (Z h test)); lra.
        + pose proof (Range.positive_sound _ _ under (Range.in_neg _ _ T)).
          apply (rate_while _ _ _ _ _ (rate_scaled (-1) _ _ moved)) with (2 :=
            D); [|intros h ?; destruct (Rle_dec 0 (Z h test))]; lra.
    Qed.

    Lemma slopes_enclosed outputs : let Gs := map (fun G => G known) (map polynomial_gradient outputs) in
      all (fun G => if G : option _ then true else false) Gs = true ->
      exists s : matrix, forall i, (forall j, s i j ∈ slope_ranges Gs i j) /\
                                   rate (fun h => value (Z h) (nth i outputs nought)) (dot k (s i) e).
    Proof.
      unfold slope_ranges. induction outputs as [|p outputs IH]; cbn [map all].
      - destruct (moves_still (rate (fun _ => 0)) (rate_const 0)) as (s & entries & still). exists (fun _ => s).
        intros [|]; (split; [intros j; eapply in_range, encloses_entry, entries|]);
          apply (rate_equal _ _ _ _ still); auto using value_nought.
      - intros (some & (rest & later)%IH)%both. generalize (moves_polynomial p).
        destruct (polynomial_gradient p known); [intros (s & entries & moved) | easy].
        exists (fun i => match i with O => s | S i => rest i end). intros [|i]; [|apply later].
        split; [intros j; eapply in_range, encloses_entry, entries | easy].
    Qed.
  End Box.

  Theorem slope_judge_sound n g outputs test b : (forall h, solves (Z h) g) -> (k <= n)%nat ->
    (forall j, (j < n)%nat -> rate (fun h => Z h (Pos.of_succ_nat j)) (if (j <? k)%nat then e j else 0)) ->
    inside (Z 0) b -> passes (slope_judge n k g outputs test) b = true ->
    exists J (s : matrix), test J = true /\
      forall i, (forall j, s i j ∈ J i j) /\ rate (fun h => value (Z h) (nth i outputs nought)) (dot k (s i) e).
  Proof.
    intros solved fewer moving (u & scaled & enclosed & _)%encloses_box. cbn [passes slope_judge].
    set (inputs := Map.mapi _ _). set (order := rev' _). set (goal := exists J s, _).
    assert (start : forall i, follows u i (lookup (unknown, None) inputs i)).
    { intros i. specialize (enclosed i). unfold lookup, inputs in *. rewrite Map.gmapi.
      destruct (Map.find i _); (split; [easy|]); [cbn [option_map snd] | easy]. unfold seed.
      specialize (moving (Nat.pred (Pos.to_nat i))). replace (Pos.of_succ_nat _) with i in moving by lia.
      revert moving. generalize (Nat.pred (Pos.to_nat i)). intros j moving.
      destruct (Nat.ltb_spec j k); [|destruct (Nat.ltb_spec j n); [apply moves_still; auto | easy]].
      exists (single j 1). split; [|unfold dot; rewrite summed_single, Rmult_1_l by easy; apply moving; lia].
      clear. unfold single. induction j as [|j IH]; intros [|l]; try apply IH; try easy; [|now destruct l].
      apply encloses_constant, Range.in_of_Z. }
    assert (enough : forall sides, Forall takes sides ->
      let known := execute (unknown, None) (program (node_dual sides) g order) inputs in
      let Gs := map (fun G => G known) (map polynomial_gradient outputs) in
      all (fun G => if G : option _ then true else false) Gs &&& test (slope_ranges Gs) = true -> goal).
    { intros sides taken known Gs (some & passed)%both.
      apply (slopes_enclosed u scaled) in some as (s & ?); [now exists (slope_ranges Gs), s|].
      apply execute_keeps; [|easy]. intros before i m found valid.
      pose proof (encloses_node (Z 0) u scaled _ (fun j => proj1 (valid j)) m) as Y.
      split; [now rewrite (solved 0 _ _ found)|].
      apply (moves_weaken _ _ _ _ (moves_node u scaled _ valid _ taken _ _ Y)). intros d D.
      apply (rate_equal _ _ _ _ D); [intros h; now apply solved | easy]. }
    clearbody goal inputs order. cbv zeta in enough. rewrite <- orb_lazy_alt, orb_true_iff.
    intros [plain|split]; [eauto | revert split].
    set (kinks := firstn _ _). clearbody kinks. generalize (Forall_nil takes). generalize (@nil (polynomial * bool)).
    induction kinks as [|gap kinks IH]; intros sides taken; [easy|]. cbn [all].
    intros (upper & (lower & _)%both)%both. rewrite <- orb_lazy_alt, orb_true_iff in upper, lower.
    destruct (takes_a_side gap); [destruct upper as [done|done] | destruct lower as [done|done]];
      solve [apply enough in done; auto | apply IH in done; auto].
  Qed.
End Curve.
#[global] Opaque slope_judge.
