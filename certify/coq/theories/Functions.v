(** * The functions of one argument: their domains, their ranges, and Taylor's theorem to order 3 *)
Require Export Numbers.
From Coquelicot Require Coquelicot.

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
  Notation defined_at := domain (only parsing). (* Coquelicot has a [domain] of its own *)
  Local Set Warnings "-ambiguous-paths".
  Import Coquelicot.Coquelicot.

  Definition chain (c0 c1 c2 c3 c4 : R -> R) (t : R) : Prop :=
    is_derive c0 t (c1 t) /\ is_derive c1 t (2 * c2 t) /\ is_derive c2 t (3 * c3 t) /\ is_derive c3 t (4 * c4 t).

  Lemma remainder c0 c1 c2 c3 c4 i a x : a ∈ i -> x ∈ i -> (forall t, t ∈ i -> chain c0 c1 c2 c3 c4 t) ->
    exists t, t ∈ i /\ c0 x = c0 a + c1 a * (x - a) + c2 a * (x - a) ^ 2 + c3 a * (x - a) ^ 3 + c4 t * (x - a) ^ 4.
  Proof.
    intros A B derivatives. destruct (Req_dec x a) as [->|apart]; [exists a; split; [easy | ring]|].
    set (m := (c0 x - (c0 a + c1 a * (x - a) + c2 a * (x - a) ^ 2 + c3 a * (x - a) ^ 3)) / (x - a) ^ 4).
    set (g t := c0 t + c1 t * (x - t) + c2 t * (x - t) ^ 2 + c3 t * (x - t) ^ 3 + m * (x - t) ^ 4).
    set (slope t := 4 * (c4 t - m) * (x - t) ^ 3).
    assert (level : g a = g x) by (unfold g, m; field; lra).
    assert (derived : forall t, t ∈ i -> derivable_pt_lim g t (slope t)).
    { intros t T. destruct (derivatives t T) as (D0 & D1 & D2 & D3). apply is_derive_Reals. unfold g, slope.
      auto_derive; [repeat split; eexists; eassumption|].
      rewrite (is_derive_unique (fun t : R => c0 t) _ _ D0), (is_derive_unique (fun t : R => c1 t) _ _ D1),
        (is_derive_unique (fun t : R => c2 t) _ _ D2), (is_derive_unique (fun t : R => c3 t) _ _ D3). ring. }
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

  Lemma derivatives op t : op <> Abs -> defined_at (strictest op) t ->
    let '(c1, c2, c3, c4) := coefficients op in
    chain (applied op) (coefficient op c1) (coefficient op c2) (coefficient op c3) (coefficient op c4) t.
  Proof.
    intros kinkless inside.
    assert (0 < 1 + t * (t * 1)) by nra. assert (0 < exp t + exp (- t)) by auto using Rplus_lt_0_compat, exp_pos.
    destruct op; try (now destruct kinkless); clear kinkless; simpl in inside; try pose proof (sqrt_lt_R0 _ inside);
      cbv [coefficients chain coefficient formula_value applied Pos.to_nat Pos.iter_op Nat.add tan tanh sinh cosh];
      (split; [|split; [|split]]);
      (auto_derive; [repeat split; repeat apply Rmult_integral_contrapositive_currified; lra | field; repeat split;
        lra]).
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
