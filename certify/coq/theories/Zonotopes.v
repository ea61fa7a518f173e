(** * Affine forms with interval coefficients, carried through a graph: proofs/tubes.md

    Each slope is the middle of some interval, and no proof asks which. *)
Require Export Leaves Graph.

Inductive generators := Ended | Skip (rest : generators) | Entry (c : Range.t) (rest : generators).

(** v is the sum of coefficient times symbol, where e lists the symbols' values. *)
Fixpoint gives (e : list R) (r : generators) (v : R) {struct r} : Prop :=
  match r, e with
  | Ended, _ => v = 0
  | Skip r, _ :: e => gives e r v
  | Entry c r, t :: e => exists a u, a ∈ c /\ gives e r u /\ v = a * t + u
  | _, [] => False
  end.

Notation symbols_valid := (Forall (fun t : R => -1 <= t <= 1)).

Fixpoint stretched (s : Range.t) (r : generators) : generators :=
  match r with Ended => Ended | Skip r => Skip (stretched s r) | Entry c r => Entry (Range.mul s c) (stretched s r) end.

(** s p + q *)
Fixpoint merged (s : Range.t) (p q : generators) : generators :=
  match p, q with
  | Ended, _ => q
  | _, Ended => stretched s p
  | Skip p, Skip q => Skip (merged s p q)
  | Skip p, Entry d q => Entry d (merged s p q)
  | Entry c p, Skip q => Entry (Range.mul s c) (merged s p q)
  | Entry c p, Entry d q => Entry (Range.mul_add s c d) (merged s p q)
  end.

Fixpoint magnitude (r : generators) (total : Range.t) : Range.t :=
  match r with Ended => total | Skip r => magnitude r total | Entry c r => magnitude r (Range.abs_add c total) end.

Fixpoint placed (k : nat) (c : Range.t) : generators := match k with O => Entry c Ended | S k => Skip (placed k c) end.

Lemma gives_stretched s x r : x ∈ s -> forall e v, gives e r v -> gives e (stretched s r) (x * v).
Proof.
  intros X. induction r as [|r IH|c r IH]; [simpl; intros _ v ->; ring|..]; intros [|t e] v; simpl; auto.
  intros (a & u & A & U & ->). exists (x * a), (x * u). repeat split; auto with range. ring.
Qed.

Lemma gives_merged s x p : x ∈ s -> forall q e u v, gives e p u -> gives e q v -> gives e (merged s p q) (x * u + v).
Proof.
  intros X. assert (alone : forall r e u, gives e r u -> gives e (stretched s r) (x * u + 0))
    by (intros; rewrite Rplus_0_r; now apply gives_stretched).
  induction p as [|p IH|c p IH]; [simpl; intros q e u v ->; now rewrite Rmult_0_r, Rplus_0_l|..];
    (intros [|q|d q] e u v; [intros U V; cbn in V; subst v; exact (alone _ _ _ U)|..]);
    destruct e as [|t e]; simpl; auto.
  - intros U (b & k & B & K & ->). exists b, (x * u + k). repeat split; auto. ring.
  - intros (a & k & A & K & ->) V. exists (x * a), (x * k + v). repeat split; auto with range. ring.
  - intros (a & k & A & K & ->) (b & l & B & L & ->). exists (x * a + b), (x * k + l). repeat split; auto with range.
    ring.
Qed.

Lemma gives_magnitude r : forall e v total s, symbols_valid e -> gives e r v -> s ∈ total ->
  exists m, m ∈ magnitude r total /\ s - m <= v <= m - s.
Proof.
  induction r as [|r IH|c r IH]; intros e v total s valid; [simpl; intros -> ?; exists s; split; [assumption | lra]|..];
    destruct valid as [|t e T valid]; simpl; try tauto; [eauto|].
  intros (a & u & A & U & ->) S. destruct (IH e u (Range.abs_add c total) (Rabs a + s)) as (m & ? & bound);
    auto with range.
  exists m. split; [assumption|]. unfold Rabs in bound. destruct (Rcase_abs a); nra.
Qed.

Lemma gives_longer more r : forall e v, gives e r v -> gives (e ++ more) r v.
Proof. induction r; intros [|t e] v; simpl; auto; try tauto. intros (a & u & ? & ? & ?). eauto 6. Qed.

Lemma gives_placed a c t e : a ∈ c -> gives (e ++ [t]) (placed (length e) c) (a * t).
Proof. intros A. induction e; simpl; [exists a, 0; repeat split; [assumption | ring] | assumption]. Qed.

(** ** Forms. The error is the width of [offset] *)

Record affine := Affine { offset : Range.t; terms_of : generators }.
Definition tracks (e : list R) (a : affine) (v : R) : Prop :=
  exists c u, c ∈ offset a /\ gives e (terms_of a) u /\ v = c + u.

Definition plus_one := Range.of_Z 1.
Definition steady (c : Range.t) := Affine c Ended.
Definition affine_add (s : Range.t) (a b : affine) :=
  Affine (Range.mul_add s (offset a) (offset b)) (merged s (terms_of a) (terms_of b)).
Definition extent (a : affine) : Range.t :=
  let m := magnitude (terms_of a) Range.zero in Range.add (offset a) (Range.join (Range.neg m) m).

(** The error becomes the symbol at the place k. *)
Definition with_symbol (k : nat) (a : affine) : affine :=
  let m := Range.middle (offset a) in let r := Range.abs (Range.sub (offset a) m) in
  Affine m (merged plus_one (placed k (Range.max r (Range.top r))) (terms_of a)).

Lemma in_plus_one : 1 ∈ plus_one. Proof. apply Range.in_of_Z. Qed.
Lemma in_minus_1 : -1 ∈ minus_one. Proof. apply Range.in_of_Z. Qed.
#[global] Hint Resolve in_plus_one in_minus_1 : range.

Lemma tracks_steady e c v : v ∈ c -> tracks e (steady c) v.
Proof. intros H. exists v, 0. repeat split; [assumption | ring]. Qed.

Lemma tracks_add e s a b x u v : x ∈ s -> tracks e a u -> tracks e b (v - x * u) -> tracks e (affine_add s a b) v.
Proof.
  intros X (c & k & C & K & ->) (d & l & D & L & E). exists (x * c + d), (x * k + l).
  repeat split; simpl; auto using gives_merged with range. lra.
Qed.

Lemma in_extent e a v : symbols_valid e -> tracks e a v -> v ∈ extent a.
Proof.
  intros valid (c & u & C & U & ->). destruct (gives_magnitude _ _ _ _ _ valid U Range.in_zero) as (m & M & bound).
  apply Range.in_add, (Range.convex _ (- m) m); auto using Range.in_join with range. lra.
Qed.

Lemma tracks_symbol e a v : tracks e a v -> exists t, -1 <= t <= 1 /\ tracks (e ++ [t]) (with_symbol (length e) a) v.
Proof.
  intros (c & u & C & U & ->). set (m := Range.middle_value (offset a)).
  set (r := Rmax (Rabs (c - m)) (Range.top_value (Range.abs (Range.sub (offset a) (Range.middle (offset a)))))).
  assert (exists t, -1 <= t <= 1 /\ c - m = r * t) as (t & T & E).
  { assert (- r <= c - m <= r).
    { assert (bound : Rabs (c - m) <= r) by apply Rmax_l. clearbody r. unfold Rabs in bound.
    destruct (Rcase_abs _); lra. }
    clearbody r. destruct (Req_dec r 0); [exists 0; lra|]. exists ((c - m) / r).
    assert (c - m = r * ((c - m) / r)) by now field. nra. }
  exists t. split; [assumption|]. exists m, (1 * (r * t) + u). repeat split; [apply Range.in_middle | | lra].
  apply gives_merged; [apply in_plus_one | apply gives_placed; unfold r, m; auto with range | now apply gives_longer].
Qed.

Record enclosure := Enclosure { line : affine; reach : Range.t }.
Definition stands (e : list R) (f : enclosure) (v : R) : Prop := tracks e (line f) v /\ v ∈ reach f.
Definition anything := Enclosure (steady Range.whole) Range.whole.
Definition narrowed (f : enclosure) := Enclosure (line f) (Range.meet (reach f) (extent (line f))).

Lemma stands_steady e c v : v ∈ c -> stands e (Enclosure (steady c) c) v.
Proof. split; [now apply tracks_steady | assumption]. Qed.
Lemma stands_anything e v : stands e anything v.
Proof. apply stands_steady, Range.in_whole. Qed.
Lemma stands_narrowed e f v : symbols_valid e -> stands e f v -> stands e (narrowed f) v.
Proof. intros valid (L & ?). split; [exact L | apply Range.in_meet; eauto using in_extent]. Qed.
Lemma stands_longer e more f v : stands e f v -> stands (e ++ more) f v.
Proof. intros ((c & u & ? & ? & ?) & ?). split; [exists c, u; auto using gives_longer | assumption]. Qed.

Definition at_least (i m : Range.t) := Range.max i m.
Definition at_most (i m : Range.t) := Range.neg (Range.max (Range.neg i) (Range.neg m)).

Lemma in_at_least i M x m : m ∈ M -> m <= x -> x ∈ i -> x ∈ at_least i M.
Proof. intros. rewrite <- (Rmax_left x m) by assumption. now apply Range.in_max. Qed.
Lemma in_at_most i M x m : m ∈ M -> x <= m -> x ∈ i -> x ∈ at_most i M.
Proof.
  intros. rewrite <- (Ropp_involutive x). apply Range.in_neg, (in_at_least _ _ _ (- m)); auto with range. lra.
Qed.

Fixpoint piecewise (depth : nat) (on : Range.t -> Range.t) (i : Range.t) : Range.t :=
  match depth with
  | O => on i
  | S depth => let m := Range.middle i in Range.join (piecewise depth on (at_most i m)) (piecewise depth on
    (at_least i m))
  end.

Lemma in_piecewise on x v depth : (forall i, x ∈ i -> v ∈ on i) -> forall i, x ∈ i -> v ∈ piecewise depth on i.
Proof.
  intros H. induction depth as [|depth IH]; [exact H|]. intros i X. apply Range.in_join.
  destruct (Rle_or_lt x (Range.middle_value i)); [left | right]; apply IH;
    eauto using in_at_most, in_at_least, Range.in_middle, Rlt_le.
Qed.
#[global] Opaque at_least at_most piecewise with_symbol extent.

(** Rewrites the real that a goal encloses. *)
Ltac is_in v := lazymatch goal with |- ?u ∈ _ => replace u with v by (ring || lra) end.

(** ** The operations that are not affine *)

(** For any t > 0, 4 t u v = (u + t v)^2 - (u - t v)^2. *)
Definition polar (t : Range.t) (u v : affine) : Range.t :=
  let squared s := Range.pow (extent (affine_add s v u)) 2 in
  if Range.positive t
  then Range.mul (Range.sub (squared t) (squared (Range.neg t))) (Range.inv (Range.mul (Range.of_Z 4) t))
  else Range.whole.

Definition times_form (f h : enclosure) : enclosure :=
  let a := Range.middle (reach f) in let b := Range.middle (reach h) in
  let u := Range.sub (reach f) a in let v := Range.sub (reach h) b in
  let t := Range.middle (Range.mul (Range.top u) (Range.inv (Range.top v))) in
  let uv := polar t (affine_add minus_one (steady a) (line f)) (affine_add minus_one (steady b) (line h)) in
  let rest := Range.sub (Range.meet (Range.mul u v) uv) (Range.mul a b) in
  Enclosure (affine_add b (line f) (affine_add a (line h) (steady rest))) (Range.mul (reach f) (reach h)).

Definition square_form (f : enclosure) : enclosure :=
  let a := Range.middle (reach f) in
  let rest := Range.sub (Range.pow (Range.sub (reach f) a) 2) (Range.mul a a) in
  Enclosure (affine_add (Range.add a a) (line f) (steady rest)) (Range.pow (reach f) 2).

(** Given a point, the value there, a range about it and the values on that: the slope, and the higher terms. *)
Definition expansion := Range.t -> Range.t -> Range.t -> Range.t -> Range.t * Range.t.
Definition expands (G : R -> R) (bend : expansion) : Prop := forall A B J Y a x,
  a ∈ A -> G a ∈ B -> a ∈ J -> x ∈ J -> (forall t, t ∈ J -> G t ∈ Y) ->
  exists c, c ∈ fst (bend A B J Y) /\ G x - G a - c * (x - a) ∈ snd (bend A B J Y).

(** The secant, and what is left of the function on each of four pieces. *)
Definition curved (G : Range.t -> Range.t) (bend : expansion) (f : enclosure) : enclosure :=
  let x := reach f in let u := Range.top x in let l := Range.neg (Range.top (Range.neg x)) in
  let s := Range.middle (Range.mul (Range.sub (G u) (G l)) (Range.inv (Range.sub u l))) in
  let rest part :=
    let a := Range.middle part in let i := Range.join part a in let y := G i in let b := G a in let r := bend a b i y in
    Range.meet (Range.sub y (Range.mul s i))
      (Range.add (Range.sub b (Range.mul s a)) (Range.add (Range.mul (Range.sub (fst r) s) (Range.sub i a)) (snd r))) in
  Enclosure (affine_add s (line f) (steady (piecewise 2 rest x))) (G x).

Definition cube_bend : expansion := fun a _ i _ =>
  let d := Range.sub i a in let b := Range.mul (Range.of_Z 3) a in
  (Range.mul b a, Range.add (Range.mul b (Range.pow d 2)) (Range.pow d 3)).

Definition call_bend (op : operation) : expansion := fun a b i y =>
  let '(c1, c2, c3, c4) := coefficients op in let d := Range.sub i a in
  if smooth op i
  then (formula_range c1 a b, Range.add (Range.mul (formula_range c2 a b) (Range.pow d 2))
         (Range.add (Range.mul (formula_range c3 a b) (Range.pow d 3)) (Range.mul (formula_range c4 i y)
           (Range.pow d 4))))
  else (Range.whole, Range.whole).

Definition gap_form (f h : enclosure) : enclosure :=
  narrowed (Enclosure (affine_add minus_one (line h) (line f)) (Range.sub (reach f) (reach h))).

Definition max_line (f h : enclosure) : affine :=
  let gap := gap_form f h in let d := reach gap in
  if Range.nonnegative d then line f else if Range.nonnegative (Range.neg d) then line h else
  let s := Range.middle (Range.mul (Range.top d) (Range.inv (Range.add (Range.top d) (Range.top (Range.neg d))))) in
  affine_add s (line gap) (affine_add plus_one (line h) (steady (Range.join
    (Range.mul (Range.sub plus_one s) (at_least d Range.zero)) (Range.mul (Range.neg s) (at_most d Range.zero))))).

(** max (- max (x, l), c), which is minus a clip. Two kinks in a row would err nearly twice as much. *)
Definition saturated (f : enclosure) (l c : Range.t) : affine :=
  let x := reach f in let h := Range.neg c in
  let run := Range.max (Range.top (Range.sub h x)) (Range.top (Range.sub x l)) in
  let s := Range.middle (Range.mul (Range.sub h l) (Range.inv run)) in
  affine_add (Range.neg s) (line f) (steady (Range.join
    (Range.add (Range.max (Range.neg l) c) (Range.mul s (at_most x l)))
    (Range.join (Range.mul (Range.sub s plus_one) (at_most (at_least x l) h)) (Range.add c (Range.mul s
      (at_least x h)))))).

Definition select_form (test : Range.t) (f h : enclosure) : enclosure :=
  if Range.nonnegative test then f else if Range.positive (Range.neg test) then h else
  let gap := gap_form f h in let r := Range.mul half (reach gap) in
  Enclosure (affine_add half (line gap) (affine_add plus_one (line h) (steady (Range.join r (Range.neg r)))))
    (Range.join (reach f) (reach h)).

Fixpoint sum_form (p : polynomial) : (positive -> enclosure) -> enclosure :=
  match p with
  | Const c => let r := Range.of_exact c in fun _ => Enclosure (steady r) r
  | Horner i a (Const c) =>
    let rest := sum_form a in let r := Range.of_exact c in
    fun known => let f := known i in let h := rest known in
                 Enclosure (affine_add r (line f) (line h)) (Range.mul_add r (reach f) (reach h))
  | _ => fun _ => anything
  end.

Definition polynomial_form (p : polynomial) : (positive -> enclosure) -> enclosure :=
  let sum := sum_form p in let general known := narrowed (sum known) in
  match p with Horner i _ _ => if same p (symbol i) then fun known => known i else general | _ => general end.

Definition constant_last (g : graph) (i j : positive) : option (positive * positive) :=
  match as_sum g i, as_sum g j with Some (Const _), _ => Some (j, i) | _, Some (Const _) => Some (i, j) | _, _ =>
    None end.

Definition saturation (g : graph) (i j : positive) : option (positive * positive * positive) :=
  match constant_last g i j with
  | Some (k, c) =>
    match Map.find k (nodes g) with
    | Some (Sum (Horner m a b)) =>
      match same (Horner m a b) (neg (symbol m)), Map.find m (nodes g) with
      | true, Some (Maximum p q) => option_map (fun inner => (inner, c)) (constant_last g p q)
      | _, _ => None
      end
    | _ => None
    end
  | None => None
  end.

Definition node_form (g : graph) (n : node) : (positive -> enclosure) -> enclosure :=
  match n with
  | Sum p => sum_form p
  | Pi => let r := Range.pi in fun _ => Enclosure (steady r) r
  | Product i j => fun known => times_form (known i) (known j)
  | Power i 2 => fun known => square_form (known i)
  | Power i 3 => fun known => curved (fun x => Range.pow x 3) cube_bend (known i)
  | Power _ _ => fun _ => anything  (* graphs build the others from those *)
  | Call Abs i => fun known =>
    let f := known i in let opposite := Enclosure (affine_add minus_one (line f) (steady Range.zero)) (Range.neg
      (reach f)) in
    Enclosure (max_line f opposite) (Range.abs (reach f))
  | Call op i => fun known => curved (image op) (call_bend op) (known i)
  | Maximum i j =>
    let clip := saturation g i j in
    fun known => Enclosure
      match clip with
      | Some (x, l, c) =>
        let beyond d := Range.positive (Range.top d) in let r := reach (known x) in
        if beyond (Range.sub (reach (known l)) r) && beyond (Range.add r (reach (known c)))
        then saturated (known x) (reach (known l)) (reach (known c)) else max_line (known i) (known j)
      | None => max_line (known i) (known j)
      end (Range.max (reach (known i)) (reach (known j)))
  | Select test i j => fun known => select_form (reach (known test)) (known i) (known j)
  end.

Lemma expands_cube : expands (fun x => x ^ Pos.to_nat 3) cube_bend.
Proof.
  intros A B J Y a x ? _ _ ? _. exists (3 * a * a). cbn [cube_bend fst snd]. split; [auto with range|].
  replace (_ - _) with (3 * a * (x - a) ^ Pos.to_nat 2 + (x - a) ^ Pos.to_nat 3) by (simpl; ring). auto 7 with range.
Qed.

Lemma expands_call op : expands (applied op) (call_bend op).
Proof.
  intros A B J Y a x ? ? near X values. unfold call_bend. generalize (taylor op J a x).
  destruct (coefficients op) as (((c1, c2), c3), c4). destruct (smooth op J); cbn [fst snd];
    [intros (t & T & E); try assumption; try reflexivity | exists 0; auto with range].
  exists (coefficient op c1 a). split; [now apply in_formula|]. rewrite E.
  replace (_ - _) with (coefficient op c2 a * (x - a) ^ Pos.to_nat 2
    + (coefficient op c3 a * (x - a) ^ Pos.to_nat 3 + coefficient op c4 t * (x - a) ^ Pos.to_nat 4)) by (simpl; ring).
  repeat apply Range.in_add; (apply Range.in_mul; [apply in_formula|]); auto with range.
Qed.

Section Forms.
  Context (e : list R) (valid : symbols_valid e).
  Local Ltac slope x u := apply (tracks_add _ _ _ _ x u); [solve [auto with range] | assumption |].
  Local Ltac middle s := match goal with |- context [Range.middle ?i] =>
    generalize (Range.in_middle i); generalize (Range.middle i), (Range.middle_value i); intros ? s ? end.

  Lemma in_polar T p q t u v : t ∈ T -> tracks e p u -> tracks e q v -> u * v ∈ polar T p q.
  Proof.
    intros ? ? ?. unfold polar. destruct (Range.positive T) eqn:sign; [|apply Range.in_whole].
    apply (Range.positive_sound _ t) in sign; [|assumption].
    replace (u * v) with (((u + t * v) ^ Pos.to_nat 2 - (u + - t * v) ^ Pos.to_nat 2) * / (4 * t))
      by (simpl; field; lra).
    apply Range.in_mul; [|auto with range].
    apply Range.in_sub; apply Range.in_pow, (in_extent e); try assumption; [slope t v | slope (- t) v];
      now replace (_ - _) with u by ring.
  Qed.

  Lemma tracks_less A p a x : a ∈ A -> tracks e p x -> tracks e (affine_add minus_one (steady A) p) (x - a).
  Proof.
    intros ? ?. apply (tracks_add _ _ _ _ (-1) a); auto using tracks_steady with range.
    now replace (_ - _) with x by ring.
  Qed.

  Lemma stands_times f h x y : stands e f x -> stands e h y -> stands e (times_form f h) (x * y).
  Proof.
    intros (? & ?) (? & ?). split; cbn [times_form line reach]; [middle b; middle a; middle s | auto with range].
    slope b x. slope a y. apply tracks_steady. is_in ((x - a) * (y - b) - a * b).
    apply Range.in_sub; [apply Range.in_meet, (in_polar _ _ _ s)|]; auto using tracks_less with range.
  Qed.

  Lemma stands_square f x : stands e f x -> stands e (square_form f) (x ^ Pos.to_nat 2).
  Proof.
    intros (? & ?). split; cbn [square_form line reach]; [middle a | auto with range]. slope (a + a) x.
    apply tracks_steady. replace (_ - _) with ((x - a) ^ Pos.to_nat 2 - a * a) by (simpl; ring). auto with range.
  Qed.

  Lemma stands_curved G on bend f x : (forall i t, t ∈ i -> G t ∈ on i) -> expands G bend -> stands e f x ->
    stands e (curved on bend f) (G x).
  Proof.
    intros values bent (? & X). split; cbn [curved line reach]; [middle s | auto]. slope s x. apply tracks_steady.
    revert X. apply in_piecewise. intros i X. middle a.
    match goal with |- context [bend ?A ?B ?J ?Y] =>
      assert (a ∈ J /\ x ∈ J) as (? & ?) by auto using Range.in_join; destruct (bent A B J Y a x) as (c & ? & ?);
        auto end.
    apply Range.in_meet; [auto with range|]. is_in (G a - s * a + ((c - s) * (x - a) + (G x - G a - c * (x - a)))).
    auto 7 with range.
  Qed.

  Lemma stands_gap f h x y : stands e f x -> stands e h y -> stands e (gap_form f h) (x - y).
  Proof.
    intros (? & ?) (? & ?). apply (stands_narrowed _ _ _ valid).
    split; cbn [line reach]; [slope (-1) y | auto with range].
    now replace (_ - _) with x by ring.
  Qed.

  Lemma tracks_max f h x y : stands e f x -> stands e h y -> tracks e (max_line f h) (Rmax x y).
  Proof.
    intros F H. destruct (stands_gap _ _ _ _ F H) as (? & D), F, H. unfold max_line. cbv zeta.
    destruct (Range.nonnegative _) eqn:first; [apply (fun H => Range.nonnegative_sound _ _ H D) in first|].
    { rewrite Rmax_left by lra. assumption. }
    destruct (Range.nonnegative (Range.neg _)) eqn:second.
    { apply (fun H => Range.nonnegative_sound _ _ H (Range.in_neg _ _ D)) in second. rewrite Rmax_right by lra.
    assumption. }
    middle s. slope s (x - y). slope 1 y. apply tracks_steady, Range.in_join. unfold Rmax. destruct (Rle_dec x y).
    - right. is_in (- s * (x - y)). apply Range.in_mul, (in_at_most _ _ _ 0); auto with range. lra.
    - left. is_in ((1 - s) * (x - y)). apply Range.in_mul, (in_at_least _ _ _ 0); auto with range. lra.
  Qed.

  Lemma tracks_saturated f L C x l c : stands e f x -> l ∈ L -> c ∈ C ->
    tracks e (saturated f L C) (Rmax (- Rmax x l) c).
  Proof.
    intros (? & ?) ? ?. unfold saturated. cbv zeta. middle s. slope (- s) x. apply tracks_steady, Range.in_join.
    destruct (Rle_or_lt x l); [left; rewrite (Rmax_right x) by lra | right; rewrite (Rmax_left x) by lra].
    - is_in (Rmax (- l) c + s * x). apply Range.in_add, Range.in_mul, (in_at_most _ _ _ l); auto with range.
    - apply Range.in_join. destruct (Rle_or_lt x (- c)); [left; rewrite Rmax_left by lra | right;
      rewrite Rmax_right by lra].
      + is_in ((s - 1) * x). apply Range.in_mul, (in_at_most _ _ _ (- c)), (in_at_least _ _ _ l);
        auto using Rlt_le with range.
      + is_in (c + s * x). apply Range.in_add, Range.in_mul, (in_at_least _ _ _ (- c)); auto using Rlt_le with range.
  Qed.

  Lemma stands_select T f h t x y : t ∈ T -> stands e f x -> stands e h y ->
    stands e (select_form T f h) (if Rle_dec 0 t then x else y).
  Proof.
    intros test F H. destruct (stands_gap _ _ _ _ F H) as (? & ?). unfold select_form.
    destruct (Range.nonnegative T) eqn:first.
    { pose proof (Range.nonnegative_sound _ _ first test). destruct (Rle_dec 0 t); [assumption | lra]. }
    destruct (Range.positive _) eqn:second.
    { pose proof (Range.positive_sound _ _ second (Range.in_neg _ _ test)).
    destruct (Rle_dec 0 t); [lra | assumption]. }
    destruct F, H. assert (/ 2 ∈ half) by apply Range.in_inv, Range.in_of_Z.
    split; cbn [line reach]; [slope (/ 2) (x - y); slope 1 y; apply tracks_steady|]; apply Range.in_join;
      destruct (Rle_dec 0 t); auto; [left; is_in (/ 2 * (x - y)) | right; is_in (- (/ 2 * (x - y)))]; auto with range.
  Qed.

  Context (z : positive -> R) (known : positive -> enclosure) (each : forall i, stands e (known i) (z i)).

  Lemma stands_sum p : stands e (sum_form p known) (value z p).
  Proof.
    induction p as [c|i a (? & ?) [c|] _]; [apply stands_steady, Range.in_of_exact | | apply stands_anything].
    destruct (each i). split; cbn [sum_form value line reach].
    - slope (real c) (z i). now replace (_ - _) with (value z a) by ring.
    - is_in (real c * z i + value z a). auto with range.
  Qed.

  Lemma stands_polynomial p : stands e (polynomial_form p known) (value z p).
  Proof.
    pose proof (stands_narrowed _ _ _ valid (stands_sum p)) as general. unfold polynomial_form.
    destruct p as [|i a b]; [|destruct (same _ _) eqn:alone]; try exact general.
    rewrite (same_sound z _ _ alone), value_symbol. apply each.
  Qed.

  Lemma saturation_sound g i j x l c : solves z g -> saturation g i j = Some (x, l, c) ->
    Rmax (z i) (z j) = Rmax (- Rmax (z x) (z l)) (z c).
  Proof.
    assert (swap : forall i j p q, constant_last g i j = Some (p, q) -> Rmax (z i) (z j) = Rmax (z p) (z q)).
    { intros a b p q. unfold constant_last.
      destruct (as_sum g a) as [[]|], (as_sum g b) as [[]|]; intros [= <- <-]; auto using Rmax_comm. }
    intros solved. unfold saturation. destruct (constant_last g i j) as [(k, d)|] eqn:outer; [|discriminate].
    destruct (Map.find k _) as [[[|m a b]| | | | | |]|] eqn:sum; try discriminate.
    destruct (same _ _) eqn:opposite; [|discriminate].
    destruct (Map.find m _) as [[| | | | |p q|]|] eqn:found; try discriminate.
    destruct (constant_last g p q) as [(?, ?)|] eqn:inner; intros [= <- <- <-].
    rewrite (swap _ _ _ _ outer), <- (swap _ _ _ _ inner), (solved _ _ sum). cbn [node_value].
    now rewrite (same_sound z _ _ opposite), value_neg, value_symbol, (solved _ _ found).
  Qed.

  Lemma stands_node g n : solves z g -> stands e (node_form g n known) (node_value z n).
  Proof.
    intros solved. destruct n as [p| |i j|i n|op i|i j|t i j]; cbn [node_value].
    - apply stands_sum.
    - apply stands_steady, Range.in_pi.
    - apply stands_times; apply each.
    - destruct n as [[| |]|[| |]|]; cbn [node_form]; try apply stands_anything; [|apply stands_square, each].
      apply (stands_curved (fun x => x ^ Pos.to_nat 3)); auto using expands_cube with range.
    - destruct op; cbn [node_form]; try (apply (stands_curved (applied _)); auto using expands_call, in_image).
      destruct (each i). split; cbn [line reach applied]; [|auto with range]. rewrite Exact.abs_max.
      apply tracks_max; [apply each|]. split; cbn [line reach]; [slope (-1) (z i) | auto with range].
      apply tracks_steady. is_in 0. apply Range.in_zero.
    - split; cbn [node_form line reach]; [|apply Range.in_max; apply each].
      destruct (saturation g i j) as [((x, l), c)|] eqn:clip; [destruct (_ && _)|]; try (apply tracks_max; apply each).
      rewrite (saturation_sound _ _ _ _ _ _ solved clip). apply tracks_saturated; apply each.
    - apply stands_select; apply each.
  Qed.
End Forms.

(** ** Zonotopes: how many symbols there are, and a form for each coordinate *)

Definition zonotope : Type := nat * list enclosure.
Definition contains (Z : zonotope) (x : list R) : Prop :=
  exists e, length e = fst Z /\ symbols_valid e /\ Forall2 (stands e) (snd Z) x.

(** A line that errs about as much as the range is wide is not worth its slopes. *)
Definition worth := Range.mul (Range.of_Z 65) (Range.inv (Range.of_Z 64)).
Definition as_atom (k : nat) (f : enclosure) : enclosure :=
  let best := if Range.narrower (Range.mul worth (offset (line f))) (reach f) then line f else steady (reach f) in
  Enclosure (with_symbol k best) (reach f).

Lemma stands_atom e f v : symbols_valid e -> stands e f v ->
  exists t, length (e ++ [t]) = S (length e) /\ symbols_valid (e ++ [t]) /\ stands (e ++ [t]) (as_atom (length e) f) v.
Proof.
  intros valid (L & V). unfold as_atom. set (best := if Range.narrower _ _ then _ else _).
  destruct (tracks_symbol e best v) as (t & ? & ?); [unfold best; destruct (Range.narrower _ _);
    auto using tracks_steady|].
  exists t. split; [apply last_length|]. split; [apply Forall_app; auto | split; assumption].
Qed.

Lemma Forall2_weaken {A B} (P Q : A -> B -> Prop) l m : (forall a b, P a b -> Q a b) -> Forall2 P l m -> Forall2 Q l m.
Proof. induction 2; auto. Qed.
Lemma Forall2_maps {A B C} (P : B -> C -> Prop) F G (l : list A) : (forall a, P (F a) (G a)) ->
  Forall2 P (map F l) (map G l).
Proof. induction l; simpl; auto. Qed.

(** The product with a box. *)
Fixpoint extended (Z : zonotope) (sides : list Range.t) : zonotope :=
  match sides with
  | [] => Z
  | r :: sides => extended (S (fst Z), snd Z ++ [as_atom (fst Z) (Enclosure (steady r) r)]) sides
  end.
Definition boxed := extended (O, []).

Lemma contains_extended sides w : Forall2 Range.holds sides w -> forall Z x, contains Z x ->
  contains (extended Z sides) (x ++ w).
Proof.
  induction 1 as [|r v sides w V _ IH]; intros Z x here; [now rewrite app_nil_r|].
  change (v :: w) with ([v] ++ w). rewrite app_assoc. apply IH. destruct here as (e & <- & valid & each).
  destruct (stands_atom e _ v valid (stands_steady e r v V)) as (t & ? & ? & ?). exists (e ++ [t]).
  do 2 (split; [assumption|]). apply Forall2_app; [|auto]. revert each. apply Forall2_weaken, stands_longer.
Qed.

Lemma contains_boxed sides x : Forall2 Range.holds sides x -> contains (boxed sides) x.
Proof. intros H. apply (contains_extended _ _ H _ []). exists []. simpl. auto. Qed.

Lemma contains_reach Z x : contains Z x -> Forall2 Range.holds (map reach (snd Z)) x.
Proof. intros (e & _ & _ & each). induction each as [|? ? ? ? (_ & ?)]; simpl; auto. Qed.

Lemma contains_length Z x : contains Z x -> length (snd Z) = length x.
Proof. intros (e & _ & _ & each). induction each; simpl; auto. Qed.

Definition cut_to (Z : zonotope) (sides : list Range.t) : zonotope :=
  (fst Z, map (fun '(f, r) => Enclosure (line f) (Range.meet (reach f) r)) (combine (snd Z) sides)).

Lemma contains_cut Z sides x : contains Z x -> Forall2 Range.holds sides x -> contains (cut_to Z sides) x.
Proof.
  intros (e & ? & ? & each) within. exists e. do 2 (split; [assumption|]). cbn [cut_to snd]. revert sides within.
  induction each as [|? ? ? ? (? & ?)]; inversion 1; simpl; constructor; [split; simpl|]; auto with range.
Qed.

Fixpoint loaded {A} (inputs : list positive) (l : list A) : Map.t A :=
  match inputs, l with i :: inputs, a :: l => Map.add i a (loaded inputs l) | _, _ => Map.empty _ end.

Lemma loaded_sound {A} (P : A -> R -> Prop) z default inputs : (forall v, P default v) ->
  forall l, Forall2 P l (map z inputs) -> forall i, P (lookup default (loaded inputs l) i) (z i).
Proof.
  intros any. induction inputs as [|j inputs IH]; inversion 1; cbn [loaded].
  - intros i. unfold lookup. now rewrite Map.gempty.
  - apply (lookup_add (fun i a => P a (z i))); auto.
Qed.

Definition node_step (g : graph) (i : positive) : nat * Map.t enclosure -> nat * Map.t enclosure :=
  match Map.find i (nodes g) with
  | Some n =>
    let form := node_form g n in let affine := match n with Sum _ => true | _ => false end in
    fun '(k, known) => let f := form (lookup anything known) in
      if affine then (k, Map.add i (narrowed f) known) else (S k, Map.add i (narrowed (as_atom k f)) known)
  | None => fun state => state
  end.

(** The zonotope of some quantities, from that of the inputs. *)
Definition carried (g : graph) (inputs : list positive) (quantities : list polynomial) : zonotope -> zonotope :=
  let steps := map (node_step g) (rev' (snd (needed g quantities))) in let results := map polynomial_form quantities in
  fun Z => let state := fold_left (fun state step => step state) steps (fst Z, loaded inputs (snd Z)) in
           (fst state, map (fun result => result (lookup anything (snd state))) results).

Theorem contains_carried z g inputs quantities Z : solves z g -> contains Z (map z inputs) ->
  contains (carried g inputs quantities Z) (map (value z) quantities).
Proof.
  intros solved here. set (fine (state : nat * Map.t enclosure) :=
    exists e, length e = fst state /\ symbols_valid e /\ forall i, stands e (lookup anything (snd state) i) (z i)).
  unfold carried. cbv zeta. set (state := fold_left _ _ _). enough (fine state) as (e & ? & ? & ?).
  { exists e. do 2 (split; [assumption|]). cbn [snd]. rewrite map_map. apply Forall2_maps.
  now apply stands_polynomial. }
  assert (start : fine (fst Z, loaded inputs (snd Z))).
  { destruct here as (e & ? & ? & ?). exists e. do 2 (split; [assumption|]).
    apply (loaded_sound (stands e)); auto using stands_anything. }
  unfold state. revert start. generalize (fst Z, loaded inputs (snd Z)), (rev' (snd (needed g quantities))).
  clear - solved.
  intros state order. revert state. induction order as [|i order IH]; intros (k, known) before; [exact before|].
  cbn [map fold_left]. apply IH. unfold node_step. destruct (Map.find i _) as [n|] eqn:found; [|exact before].
  destruct before as (e & counted & valid & each). cbn [fst snd] in *. subst k.
  pose proof (stands_node e valid z _ each g n solved) as new. rewrite <- (solved _ _ found) in new. cbv zeta.
  destruct (match n with Sum _ => true | _ => false end).
  - exists e. do 2 (split; [auto|]). apply (lookup_add (fun i f => stands e f (z i))); auto using stands_narrowed.
  - destruct (stands_atom _ _ _ valid new) as (t & ? & ? & ?). exists (e ++ [t]). do 2 (split; [assumption|]).
    apply (lookup_add (fun i f => stands (e ++ [t]) f (z i))); auto using stands_narrowed, stands_longer.
Qed.
#[global] Opaque carried extended boxed cut_to.
