(** * The functions of one argument: their domains, their ranges, and Taylor's theorem to order 3 *)
Require Export Numbers.

Inductive operation := Inv | Abs | Sqrt | Exp | Log | Sin | Cos | Tan | Atan | Tanh.
Scheme Equality for operation.

Definition applied (op : operation) (x : R) : R :=
  match op with
  | Inv => / x | Abs => Rabs x | Sqrt => sqrt x | Exp => exp x | Log => ln x
  | Sin => sin x | Cos => cos x | Tan => tan x | Atan => atan x | Tanh => tanh x
  end.

(** Coq's functions are total, so where the user's are defined must be said apart. *)
Definition domain (op : operation) (x : R) : Prop :=
  match op with Inv => x <> 0 | Sqrt => 0 <= x | Log => 0 < x | Tan => cos x <> 0 | _ => True end.

Definition image (op : operation) (i : Range.t) : Range.t :=
  match op with
  | Inv => Range.inv i | Abs => Range.abs i | Sqrt => Range.sqrt i | Exp => Range.exp i | Log => Range.ln i
  | Sin => Range.sin i | Cos => Range.cos i | Tan => Range.tan i | Atan => Range.atan i
  | Tanh => Range.tanh i
  end.

Lemma in_image op i x : x ∈ i -> applied op x ∈ image op i.
Proof. intros H. destruct op; simpl; auto with range. Qed.
#[global] Hint Resolve in_image : range.

Definition nonzero (i : Range.t) : bool := Range.positive i ||| Range.positive (Range.neg i).

Lemma nonzero_sound i x : nonzero i = true -> x ∈ i -> x <> 0.
Proof.
  unfold nonzero. destruct (Range.positive i) eqn:sign; intros other H.
  - pose proof (Range.positive_sound _ _ sign H). lra.
  - pose proof (Range.positive_sound _ _ other (Range.in_neg _ _ H)). lra.
Qed.

Definition in_domain (op : operation) (i : Range.t) : bool :=
  match op with
  | Inv => nonzero i | Sqrt => Range.nonnegative i | Log => Range.positive i | Tan => nonzero (Range.cos i) | _ => true
  end.

Lemma in_domain_sound op i x : in_domain op i = true -> x ∈ i -> domain op x.
Proof.
  destruct op; simpl; eauto using nonzero_sound, Range.nonnegative_sound, Range.positive_sound, Range.in_cos.
Qed.

(** ** Taylor coefficients, as formulas in the argument and the function's value there *)

Inductive formula :=
  | Argument | Value | Integer (z : Z) | Plus (a b : formula) | Times (a b : formula) | Over (a b : formula)
  | Raised (a : formula) (n : positive) | Of (op : operation).

Fixpoint formula_value (e : formula) (x y : R) : R :=
  match e with
  | Argument => x | Value => y | Integer z => IZR z | Of op => applied op x
  | Plus a b => formula_value a x y + formula_value b x y
  | Times a b => formula_value a x y * formula_value b x y
  | Over a b => formula_value a x y * / formula_value b x y
  | Raised a n => formula_value a x y ^ Pos.to_nat n
  end.

Fixpoint formula_range (e : formula) (x y : Range.t) : Range.t :=
  match e with
  | Argument => x | Value => y | Integer z => Range.of_Z z | Of op => image op x
  | Plus a b => Range.add (formula_range a x y) (formula_range b x y)
  | Times a b => Range.mul (formula_range a x y) (formula_range b x y)
  | Over a b => Range.mul (formula_range a x y) (Range.inv (formula_range b x y))
  | Raised a n => Range.pow (formula_range a x y) n
  end.

Lemma in_formula e i j x y : x ∈ i -> y ∈ j -> formula_value e x y ∈ formula_range e i j.
Proof. intros. induction e; simpl; auto with range. Qed.

Section Coefficients.
  Local Coercion Integer : Z >-> formula.
  Local Infix "+" := Plus.
  Local Infix "*" := Times.
  Local Infix "/" := Over.
  Local Infix "^" := Raised.
  Let x := Argument.
  Let y := Value.
  Let n (z : Z) := Integer z.

  (** Those of orders 1 to 4. *)
  Definition coefficients (op : operation) : formula * formula * formula * formula :=
    let tangent (s : Z) := let slope := n 1 + n s * y ^ 2 in
      (slope, n s * y * slope, slope * (y ^ 2 + n s / n 3), y * slope * (n s * y ^ 2 + n 2 / n 3)) in
    match op with
    | Inv => (n (-1) * y ^ 2, y ^ 3, n (-1) * y ^ 4, y ^ 5)
    | Exp | Abs => (y, y / n 2, y / n 6, y / n 24)
    | Log => (n 1 / x, n (-1) / (n 2 * x ^ 2), n 1 / (n 3 * x ^ 3), n (-1) / (n 4 * x ^ 4))
    | Sqrt => (n 1 / (n 2 * y), n (-1) / (n 8 * y ^ 3), n 1 / (n 16 * y ^ 5), n (-5) / (n 128 * y ^ 7))
    | Sin => (Of Cos, y / n (-2), Of Cos / n (-6), y / n 24)
    | Cos => (n (-1) * Of Sin, y / n (-2), Of Sin / n 6, y / n 24)
    | Tan => tangent 1%Z
    | Tanh => tangent (-1)%Z
    | Atan => let d := n 1 + x ^ 2 in
              (n 1 / d, n (-1) * x / d ^ 2, (x ^ 2 + n (-1) / n 3) / d ^ 3, x * (n 1 + n (-1) * x ^ 2) / d ^ 4)
    end.
End Coefficients.

(** Every function but [Abs] is smooth on the domain of this one. *)
Definition strictest (op : operation) : operation := match op with Sqrt => Log | _ => op end.
Definition smooth (op : operation) (i : Range.t) : bool :=
  match op with Abs => false | _ => in_domain (strictest op) i end.

Definition coefficient (op : operation) (e : formula) (x : R) : R := formula_value e x (applied op x).

Module Lagrange.
  Notation derives := derivable_pt_lim.

  Lemma derives_equal f t d e : derives f t d -> d = e -> derives f t e.
  Proof. now intros H <-. Qed.

  Lemma derives_through g f t d e : derives f t d -> derives g (f t) e -> derives (fun t => g (f t)) t (e * d).
  Proof. apply derivable_pt_lim_comp. Qed.

  (** The derivative of a formula, where that of the value is [slope], and what it takes to have one. *)
  Fixpoint formula_slope (e : formula) (x y slope : R) : R :=
    let v e := formula_value e x y in let d e := formula_slope e x y slope in
    match e with
    | Argument => 1 | Value => slope | Integer _ => 0 | Of Sin => cos x | Of _ => - sin x
    | Plus a b => d a + d b
    | Times a b => d a * v b + v a * d b
    | Over a (Integer z) => d a / IZR z
    | Over a b => (d a * v b - d b * v a) / (v b * v b)
    | Raised a n => IZR (Zpos n) * v a ^ pred (Pos.to_nat n) * d a
    end.

  Fixpoint regular (e : formula) (x y : R) : Prop :=
    match e with
    | Argument | Value | Integer _ | Of Sin | Of Cos => True | Of _ => False
    | Plus a b | Times a b => regular a x y /\ regular b x y
    | Over a (Integer _) | Raised a _ => regular a x y
    | Over a b => regular a x y /\ regular b x y /\ formula_value b x y <> 0
    end.

  Lemma derives_formula f t slope e : derives f t slope -> regular e t (f t) ->
    derives (fun t => formula_value e t (f t)) t (formula_slope e t (f t) slope).
  Proof.
    intros F. induction e as [| |z|a A b B|a A b B|a A b B|a A n|op]; intros fine.
    - apply derivable_pt_lim_id.
    - exact F.
    - apply derivable_pt_lim_const.
    - exact (derivable_pt_lim_plus _ _ _ _ _ (A (proj1 fine)) (B (proj2 fine))).
    - exact (derivable_pt_lim_mult _ _ _ _ _ (A (proj1 fine)) (B (proj2 fine))).
    - destruct b; try (destruct fine as (first & second & third);
                       exact (derivable_pt_lim_div _ _ _ _ _ (A first) (B second) third)).
      exact (derivable_pt_lim_div_scal _ _ _ _ (A fine)).
    - cbn [formula_slope]. rewrite <- (positive_nat_Z n), <- INR_IZR_INZ.
      exact (derives_through _ _ _ _ _ (A fine) (derivable_pt_lim_pow _ _)).
    - destruct op; try contradiction; [apply derivable_pt_lim_sin | apply derivable_pt_lim_cos].
  Qed.

  Definition chain (c0 c1 c2 c3 c4 : R -> R) (t : R) : Prop :=
    derives c0 t (c1 t) /\ derives c1 t (2 * c2 t) /\ derives c2 t (3 * c3 t) /\ derives c3 t (4 * c4 t).

  Lemma remainder c0 c1 c2 c3 c4 i a x : a ∈ i -> x ∈ i -> (forall t, t ∈ i -> chain c0 c1 c2 c3 c4 t) ->
    exists t, t ∈ i /\ c0 x = c0 a + c1 a * (x - a) + c2 a * (x - a) ^ 2 + c3 a * (x - a) ^ 3 + c4 t * (x - a) ^ 4.
  Proof.
    intros A B derivatives. destruct (Req_dec x a) as [->|apart]; [exists a; split; [easy | ring]|].
    set (m := (c0 x - (c0 a + c1 a * (x - a) + c2 a * (x - a) ^ 2 + c3 a * (x - a) ^ 3)) / (x - a) ^ 4).
    set (g t := c0 t + c1 t * (x - t) + c2 t * (x - t) ^ 2 + c3 t * (x - t) ^ 3 + m * (x - t) ^ 4).
    set (slope t := 4 * (c4 t - m) * (x - t) ^ 3).
    assert (level : g a = g x) by (unfold g, m; field; lra).
    assert (derived : forall t, t ∈ i -> derivable_pt_lim g t (slope t)).
    { intros t T. destruct (derivatives t T) as (D0 & D1 & D2 & D3).
      pose proof (derivable_pt_lim_minus _ _ t _ _ (derivable_pt_lim_const x t) (derivable_pt_lim_id t)) as D.
      pose proof (fun c d n C => derivable_pt_lim_mult c _ t d _ C
                    (derives_through _ _ _ _ _ D (derivable_pt_lim_pow _ n))) as term.
      pose proof (fun f g d e => derivable_pt_lim_plus f g t d e) as sum.
      apply (derives_equal _ _ _ _ (sum _ _ _ _ (sum _ _ _ _ (sum _ _ _ _
        (sum _ _ _ _ D0 (derivable_pt_lim_mult _ _ _ _ _ D1 D)) (term _ _ 2%nat D2)) (term _ _ 3%nat D3))
        (term _ _ 4%nat (derivable_pt_lim_const m t)))).
      cbv [slope minus_fct fct_cte id pred INR]. ring. }
    assert (rolle : forall l u, l ∈ i -> u ∈ i -> l < u -> g l = g u -> exists t, t ∈ i /\ l < t < u /\ slope t = 0).
    { intros l u L U less same. destruct (MVT_cor2 g slope l u less) as (t & mean & between).
      - intros t T. apply derived, (Range.convex _ _ _ _ L U T).
      - exists t. split; [apply (Range.convex _ _ _ _ L U); lra | split; [easy | nra]]. }
    assert (exists t, t ∈ i /\ x - t <> 0 /\ slope t = 0) as (t & T & other & flat).
    { destruct (Rlt_dec a x); [destruct (rolle a x) as (t & ? & ? & ?) | destruct (rolle x a) as (t & ? & ? & ?)];
        auto; try lra; exists t; repeat split; auto; lra. }
    exists t. split; [easy|]. replace (c4 t) with m; [unfold m; field; lra|].
    apply Rmult_integral in flat as [flat|flat]; [lra | now apply (pow_nonzero _ 3) in other].
  Qed.

  Local Ltac worked_out :=
    cbv [coefficients coefficient formula_value formula_slope regular applied fst Pos.to_nat Pos.iter_op Nat.add pred
         Rsqr fct_cte id].

  Lemma first_derivative op t : op <> Abs -> domain (strictest op) t ->
    derives (applied op) t (coefficient op (fst (fst (fst (coefficients op)))) t).
  Proof.
    intros kinkless inside. destruct op; try contradiction; simpl in inside.
    - apply (derives_equal _ _ _ _ (derivable_pt_lim_ext _ _ _ _ (fun x => Rmult_1_l (/ x))
        (derivable_pt_lim_div _ _ t _ _ (derivable_pt_lim_const 1 t) (derivable_pt_lim_id t) inside))).
      worked_out. now field.
    - apply (derives_equal _ _ _ _ (derivable_pt_lim_sqrt t inside)), eq_sym, Rmult_1_l.
    - apply derivable_pt_lim_exp.
    - apply (derives_equal _ _ _ _ (derivable_pt_lim_ln t inside)), eq_sym, Rmult_1_l.
    - apply derivable_pt_lim_sin.
    - apply (derives_equal _ _ _ _ (derivable_pt_lim_cos t)). worked_out. ring.
    - apply (derives_equal _ _ _ _
        (derivable_pt_lim_div _ _ t _ _ (derivable_pt_lim_sin t) (derivable_pt_lim_cos t) inside)).
      worked_out. unfold tan. now field.
    - apply (derives_equal _ _ _ _ (derivable_pt_lim_atan t)), eq_sym, Rmult_1_l.
    - assert (cosh t <> 0) as apart by (unfold cosh; pose proof (exp_pos t); pose proof (exp_pos (- t)); lra).
      apply (derives_equal _ _ _ _
        (derivable_pt_lim_div _ _ t _ _ (derivable_pt_lim_sinh t) (derivable_pt_lim_cosh t) apart)).
      worked_out. unfold tanh. now field.
  Qed.

  Lemma derivatives op t : op <> Abs -> domain (strictest op) t ->
    let '(c1, c2, c3, c4) := coefficients op in
    chain (applied op) (coefficient op c1) (coefficient op c2) (coefficient op c3) (coefficient op c4) t.
  Proof.
    intros kinkless inside. pose proof (first_derivative op t kinkless inside) as first.
    assert (1 + t ^ 2 <> 0) by nra.
    assert (op = Sqrt -> sqrt t <> 0) as root by (intros ->; apply Rgt_not_eq, sqrt_lt_R0, inside).
    destruct op; try contradiction; simpl in inside; try apply Rgt_not_eq in inside; try specialize (root eq_refl);
      (split; [exact first | split; [|split]]);
      (eapply derives_equal; [apply (derives_formula _ _ _ _ first) | ]); clear first kinkless; worked_out;
      lazymatch goal with |- _ = _ => field | _ => idtac end;
      repeat lazymatch goal with
             | |- True => exact I | |- _ /\ _ => split | |- IZR _ <> 0 => apply not_0_IZR; discriminate
             | |- _ * _ <> 0 => apply Rmult_integral_contrapositive_currified | |- _ ^ _ <> 0 => apply pow_nonzero
             | _ => assumption
             end.
  Qed.
End Lagrange.

Theorem taylor op i a x : smooth op i = true -> a ∈ i -> x ∈ i ->
  let '(c1, c2, c3, c4) := coefficients op in
  exists t, t ∈ i /\ applied op x = applied op a + coefficient op c1 a * (x - a) + coefficient op c2 a * (x - a) ^ 2
                                  + coefficient op c3 a * (x - a) ^ 3 + coefficient op c4 t * (x - a) ^ 4.
Proof.
  intros ok A B. generalize (Lagrange.derivatives op). destruct (coefficients op) as (((c1, c2), c3), c4). intros chain.
  apply Lagrange.remainder; try easy. intros t T.
  apply chain; [now intros -> | apply (in_domain_sound _ i)]; now destruct op.
Qed.
