(** * Exact rationals, and intervals of machine floats, with the reals that they stand for *)
Require Export Statement.
From Coq Require Export Lra Lia Bool.
From Coq Require QArith Qreals Floats.
From Bignums Require BigQ.
From Interval Require Xreal Basic Sig Primitive_ops Specific_ops Specific_bigint Interval Float Float_full.
Open Scope lazy_bool_scope.

(** Splits a hypothesis [a &&& b = true]. Unlike [&&], it computes b only if it must. *)
Lemma both (a b : bool) : a &&& b = true -> a = true /\ b = true.
Proof. destruct a; auto. Qed.

Module Exact.
  Import QArith Qreals BigQ.
  Local Open Scope R_scope.

  Definition t := bigQ.
  Definition real (q : t) : R := Q2R (BigQ.to_Q q).
  Definition of_Q (q : Q) : t := BigQ.red (BigQ.of_Q q).
  Definition of_Z (z : Z) : t := BigQ.Qz (BigZ.of_Z z).
  Definition zero := of_Z 0.
  Definition one := of_Z 1.
  Definition add : t -> t -> t := BigQ.add_norm.
  Definition mul : t -> t -> t := BigQ.mul_norm.
  Definition neg : t -> t := BigQ.opp.
  Definition inv : t -> t := BigQ.inv.
  Definition sub (a b : t) : t := add a (neg b).
  Definition eqb (a b : t) : bool := match BigQ.compare a b with Eq => true | _ => false end.
  Definition leb (a b : t) : bool := match BigQ.compare a b with Gt => false | _ => true end.
  Definition max (a b : t) : t := if leb a b then b else a.
  Definition min (a b : t) : t := if leb a b then a else b.
  Definition abs (a : t) : t := max a (neg a).
  Fixpoint pow (a : t) (n : nat) : t := match n with O => one | S k => mul a (pow a k) end.
  Definition denominator (a : t) : t := match a with BigQ.Qz _ => one | BigQ.Qq _ d => BigQ.Qz (BigZ.Pos d) end.
  Definition long (a : t) : bool :=
    match a with
    | BigQ.Qz n => (400 <? BigZ.log2 (BigZ.abs n))%bigZ
    | BigQ.Qq n d => (400 <? BigZ.log2 (BigZ.abs n))%bigZ || (400 <? BigN.log2 d)%bigN
    end.

  Lemma real_of_Q q : real (of_Q q) = Q2R q.
  Proof. apply Qeq_eqR. unfold of_Q. rewrite BigQ.spec_red. apply BigQ.spec_of_Q. Qed.
  Lemma real_of_Z z : real (of_Z z) = IZR z.
  Proof. unfold real, Q2R; simpl. rewrite BigZ.spec_of_Z. field. Qed.
  Lemma real_zero : real zero = 0. Proof. apply real_of_Z. Qed.
  Lemma real_one : real one = 1. Proof. apply real_of_Z. Qed.
  Lemma real_add a b : real (add a b) = real a + real b.
  Proof. unfold real. rewrite <- Q2R_plus. apply Qeq_eqR, BigQ.spec_add_norm. Qed.
  Lemma real_mul a b : real (mul a b) = real a * real b.
  Proof. unfold real. rewrite <- Q2R_mult. apply Qeq_eqR, BigQ.spec_mul_norm. Qed.
  Lemma real_neg a : real (neg a) = - real a.
  Proof. unfold real. rewrite <- Q2R_opp. apply Qeq_eqR, BigQ.spec_opp. Qed.
  Lemma real_sub a b : real (sub a b) = real a - real b.
  Proof. unfold sub. now rewrite real_add, real_neg. Qed.
  Lemma real_inv a : real (inv a) = / real a.
  Proof.
    unfold real, inv. rewrite (Qeq_eqR _ _ (BigQ.spec_inv a)).
    destruct (Qeq_dec (BigQ.to_Q a) 0) as [null|other]; [|now apply Q2R_inv].
    rewrite (Qeq_eqR _ _ (Qinv_comp _ _ null)), (Qeq_eqR _ _ null). change (/ 0)%Q with 0%Q.
    now rewrite RMicromega.Q2R_0, Rinv_0.
  Qed.
  Lemma eqb_spec a b : BoolSpec (real a = real b) (real a <> real b) (eqb a b).
  Proof.
    unfold eqb, real. rewrite BigQ.spec_compare.
    destruct (Qcompare_spec (BigQ.to_Q a) (BigQ.to_Q b)) as [H|H|H]; constructor;
      [now apply Qeq_eqR | |]; apply Qlt_Rlt in H; lra.
  Qed.
  Lemma leb_spec a b : BoolSpec (real a <= real b) (real b < real a) (leb a b).
  Proof.
    unfold leb, real. rewrite BigQ.spec_compare.
    destruct (Qcompare_spec (BigQ.to_Q a) (BigQ.to_Q b)) as [H|H|H]; constructor;
      [apply Qeq_eqR in H | apply Qlt_Rlt in H ..]; lra.
  Qed.
  Lemma real_max a b : real (max a b) = Rmax (real a) (real b).
  Proof. unfold max. destruct (leb_spec a b); [rewrite Rmax_right | rewrite Rmax_left]; lra. Qed.
  Lemma real_min a b : real (min a b) = Rmin (real a) (real b).
  Proof. unfold min. destruct (leb_spec a b); [rewrite Rmin_left | rewrite Rmin_right]; lra. Qed.
  Lemma abs_max x : Rabs x = Rmax x (- x).
  Proof. unfold Rabs, Rmax. destruct (Rcase_abs x), (Rle_dec x (- x)); lra. Qed.
  Lemma real_abs a : real (abs a) = Rabs (real a).
  Proof. unfold abs. now rewrite real_max, real_neg, abs_max. Qed.
  Lemma real_pow a n : real (pow a n) = real a ^ n.
  Proof. induction n as [|n IH]; simpl; [apply real_one | now rewrite real_mul, IH]. Qed.
  Definition fraction (a : t) : Q := BigQ.to_Q a.
End Exact.
Notation real := Exact.real.

(** Works out each [real] of an operation. Choosing the equation by its shape is far quicker than trying them all. *)
Ltac real_equation q :=
  lazymatch q with
  | Exact.of_Q ?a => constr:(Exact.real_of_Q a) | Exact.of_Z ?a => constr:(Exact.real_of_Z a)
  | Exact.zero => Exact.real_zero | Exact.one => Exact.real_one
  | Exact.add ?a ?b => constr:(Exact.real_add a b) | Exact.mul ?a ?b => constr:(Exact.real_mul a b)
  | Exact.neg ?a => constr:(Exact.real_neg a) | Exact.sub ?a ?b => constr:(Exact.real_sub a b)
  | Exact.inv ?a => constr:(Exact.real_inv a) | Exact.abs ?a => constr:(Exact.real_abs a)
  | Exact.max ?a ?b => constr:(Exact.real_max a b) | Exact.min ?a ?b => constr:(Exact.real_min a b)
  | Exact.pow ?a ?n => constr:(Exact.real_pow a n)
  end.
Ltac realize := repeat match goal with |- context [real ?q] => let E := real_equation q in rewrite E end.
#[global] Opaque Exact.of_Q Exact.of_Z Exact.zero Exact.one Exact.add Exact.mul Exact.neg Exact.inv Exact.sub Exact.eqb
  Exact.leb Exact.max Exact.min Exact.abs.

(** Interval's operations, restated for total functions: where one is undefined, the result holds every real. *)
Module Ranges (F : Sig.FloatOps with Definition radix := Zaux.radix2 with Definition sensible_format := true).
  Import Xreal Basic Interval.Interval.Interval.
  Module I := Float_full.FloatIntervalFull F.
  Local Open Scope R_scope.

  Definition t := I.type.
  Definition holds (i : t) (x : R) : Prop := contains (I.convert i) (Xreal x).
  Local Notation "x ∈ i" := (holds i x) (at level 70).
  (** Only doubles overflow here, and series need run no further than their 53 bits. *)
  Definition bits := F.PtoP (if F.real (F.fromZ_UP (F.PtoP 2) (2 ^ 1100)) then 128 else 53).

  Definition whole : t := Float.Inan.
  Definition of_Z (z : Z) : t := I.fromZ bits z.
  Definition zero : t := I.zero.
  Definition neg : t -> t := I.neg.
  Definition abs : t -> t := I.abs.
  Definition sub : t -> t -> t := I.sub bits.
  Definition inv : t -> t := I.inv bits.
  Definition pow (i : t) (n : positive) : t := I.power_int bits i (Zpos n).
  Definition join : t -> t -> t := I.join.
  Definition meet : t -> t -> t := I.meet.
  Definition max (a b : t) : t := meet (join a b) (meet (I.upper_extent a) (I.upper_extent b)).
  Definition pi : t := I.pi bits.

  (** Two single points, and the reals that they are. *)
  Definition middle (i : t) : t := I.singleton (I.midpoint i).
  Definition top (i : t) : t := I.singleton (I.upper i).
  Definition middle_value (i : t) : R := proj_val (I.F.toX (I.midpoint i)).
  Definition top_value (i : t) : R := proj_val (I.F.toX (I.upper i)).

  Definition add : t -> t -> t := I.add bits.
  Definition mul : t -> t -> t := I.mul bits.

  Definition nonnegative (i : t) : bool := match I.sign_large i with Xgt | Xeq => true | _ => false end.
  Definition positive (i : t) : bool := match I.sign_strict i with Xgt => true | _ => false end.
  Definition of_exact (q : Exact.t) : t :=
    match Exact.fraction q with
    | QArith_base.Qmake n 1 => of_Z n
    | QArith_base.Qmake n d => mul (of_Z n) (inv (of_Z (Zpos d)))
    end.
  Definition exact_end (f : F.type) : option Exact.t :=
    match F.toF f with
    | Fnan => None
    | Fzero => Some Exact.zero
    | Float sign m e =>
      let m := if sign then Zneg m else Zpos m in
      Some match e with
           | Z0 => Exact.of_Z m
           | Zpos e => Exact.of_Z (m * Z.pow_pos 2 e)
           | Zneg e => Exact.mul (Exact.of_Z m) (Exact.inv (Exact.of_Z (Z.pow_pos 2 e)))
           end
    end.
  Definition ends (i : t) : option (Exact.t * Exact.t) :=
    match exact_end (I.lower i), exact_end (I.upper i) with Some l, Some u => Some (l, u) | _, _ => None end.

  Lemma total i v x : contains (I.convert i) v -> v = Xnan \/ v = Xreal x -> x ∈ i.
  Proof. unfold holds. intros H [->| ->]; [|easy]. now destruct (I.convert i). Qed.

  Lemma in_whole x : x ∈ whole. Proof. exact Logic.I. Qed.
  Lemma in_of_Z z : IZR z ∈ of_Z z. Proof. apply I.fromZ_correct. Qed.
  Lemma in_zero : 0 ∈ zero. Proof. unfold holds, zero. rewrite I.zero_correct. simpl. lra. Qed.
  Lemma in_pi : PI ∈ pi. Proof. apply I.pi_correct. Qed.
  Lemma in_neg a x : x ∈ a -> - x ∈ neg a. Proof. apply (I.neg_correct a (Xreal x)). Qed.
  Lemma in_abs a x : x ∈ a -> Rabs x ∈ abs a. Proof. apply (I.abs_correct a (Xreal x)). Qed.
  Lemma in_add a b x y : x ∈ a -> y ∈ b -> x + y ∈ add a b.
  Proof. apply (I.add_correct bits a b (Xreal x) (Xreal y)). Qed.
  Lemma in_sub a b x y : x ∈ a -> y ∈ b -> x - y ∈ sub a b.
  Proof. apply (I.sub_correct bits a b (Xreal x) (Xreal y)). Qed.
  Lemma in_mul a b x y : x ∈ a -> y ∈ b -> x * y ∈ mul a b.
  Proof. apply (I.mul_correct bits a b (Xreal x) (Xreal y)). Qed.

  Lemma in_inv a x : x ∈ a -> / x ∈ inv a.
  Proof. intros H. apply (total _ _ _ (I.inv_correct bits _ _ H)). simpl. unfold Xinv'. destruct (is_zero x); auto. Qed.
  Lemma in_pow a x n : x ∈ a -> x ^ Pos.to_nat n ∈ pow a n.
  Proof. apply (I.power_int_correct bits (Zpos n) a (Xreal x)). Qed.
  Lemma in_join a b x : x ∈ a \/ x ∈ b -> x ∈ join a b. Proof. apply I.join_correct. Qed.
  Lemma in_meet a b x : x ∈ a -> x ∈ b -> x ∈ meet a b. Proof. apply I.meet_correct. Qed.
  Lemma in_max a b x y : x ∈ a -> y ∈ b -> Rmax x y ∈ max a b.
  Proof.
    intros A B. apply in_meet; [apply in_join, Rmax_case; auto|].
    apply in_meet; [apply (I.upper_extent_correct _ _ _ A), Rmax_l | apply (I.upper_extent_correct _ _ _ B), Rmax_r].
  Qed.
  Lemma in_middle i : middle_value i ∈ middle i. Proof. apply I.singleton_correct. Qed.
  Lemma in_top i : top_value i ∈ top i. Proof. apply I.singleton_correct. Qed.
  Lemma in_of_exact q : real q ∈ of_exact q.
  Proof.
    unfold of_exact, Exact.real, Exact.fraction, Q2R. destruct (BigQ.BigQ.to_Q q) as [n [d|d|]];
      cbn [QArith_base.Qnum QArith_base.Qden]; [| |rewrite Rinv_1, Rmult_1_r]; auto using in_mul, in_inv, in_of_Z.
  Qed.
  Lemma convex i a b x : a ∈ i -> b ∈ i -> a <= x <= b -> x ∈ i.
  Proof. intros A B. exact (contains_connected _ a b A B x). Qed.
  Lemma nonnegative_sound i x : nonnegative i = true -> x ∈ i -> 0 <= x.
  Proof.
    unfold nonnegative. generalize (I.sign_large_correct i). destruct (I.sign_large i); try easy; intros sign _ H.
    - injection (sign _ H). lra.
    - apply (sign _ H).
  Qed.
  Lemma positive_sound i x : positive i = true -> x ∈ i -> 0 < x.
  Proof.
    unfold positive. generalize (I.sign_strict_correct i). destruct (I.sign_strict i); try easy.
    intros sign _ H. apply (sign _ H).
  Qed.
  Lemma exact_end_sound f q : exact_end f = Some q -> F.toX f = Xreal (real q).
  Proof.
    unfold exact_end, F.toX. destruct (F.toF f) as [| |sign m [|e|e]]; intros [= <-]; now realize.
  Qed.
  Lemma ends_sound i l u x : ends i = Some (l, u) -> x ∈ i -> real l <= x <= real u.
  Proof.
    unfold ends, holds. destruct (exact_end (I.lower i)) eqn:L, (exact_end (I.upper i)) eqn:U; intros [= <- <-] H.
    apply exact_end_sound in L, U. change F.toX with I.F.toX in L, U.
    rewrite I.lower_correct in L by now exists x. rewrite I.upper_correct in U by now exists x.
    destruct (I.convert i); simpl in L, U; [easy | subst; exact H].
  Qed.

  Definition sqrt : t -> t := I.sqrt bits.
  Definition exp : t -> t := I.exp bits.
  Definition ln : t -> t := I.ln bits.
  Definition sin : t -> t := I.sin bits.
  Definition cos : t -> t := I.cos bits.
  Definition atan : t -> t := I.atan bits.
  (** Interval's own tangent knows only the branch through 0. *)
  Definition tan (i : t) : t := meet (I.tan bits i) (mul (sin i) (inv (cos i))).

  Definition tanh (i : t) : t := sub (of_Z 1) (mul (of_Z 2) (inv (add (exp (add i i)) (of_Z 1)))).

  Lemma in_sqrt a x : x ∈ a -> R_sqrt.sqrt x ∈ sqrt a. Proof. apply (I.sqrt_correct bits a (Xreal x)). Qed.
  Lemma in_exp a x : x ∈ a -> Rtrigo_def.exp x ∈ exp a. Proof. apply (I.exp_correct bits a (Xreal x)). Qed.
  Lemma in_sin a x : x ∈ a -> Rtrigo_def.sin x ∈ sin a. Proof. apply (I.sin_correct bits a (Xreal x)). Qed.
  Lemma in_cos a x : x ∈ a -> Rtrigo_def.cos x ∈ cos a. Proof. apply (I.cos_correct bits a (Xreal x)). Qed.
  Lemma in_atan a x : x ∈ a -> Ratan.atan x ∈ atan a. Proof. apply (I.atan_correct bits a (Xreal x)). Qed.
  Lemma in_ln a x : x ∈ a -> Rpower.ln x ∈ ln a.
  Proof.
    intros H. apply (total _ _ _ (I.ln_correct bits _ _ H)). simpl. unfold Xln'. destruct (is_positive x); auto.
  Qed.
  Lemma in_tan a x : x ∈ a -> Rtrigo1.tan x ∈ tan a.
  Proof.
    intros H. apply in_meet; [|apply in_mul; auto using in_sin, in_inv, in_cos].
    apply (total _ _ _ (I.tan_correct bits _ _ H)). simpl. unfold Xtan'. destruct (is_zero _); auto.
  Qed.
  Lemma in_tanh a x : x ∈ a -> Rtrigo_def.tanh x ∈ tanh a.
  Proof.
    intros H. replace (Rtrigo_def.tanh x) with (1 - 2 * / (Rtrigo_def.exp (x + x) + 1)).
    - apply in_sub, in_mul, in_inv, in_add; auto using in_of_Z, in_exp, in_add.
    - unfold Rtrigo_def.tanh, sinh, cosh. rewrite exp_plus, exp_Ropp. pose proof (exp_pos x). field. split; nra.
  Qed.
End Ranges.

(** In doubles. *)
Module Range.
  Import Floats.
  Module F := Primitive_ops.PrimitiveFloat.
  Include Ranges F.
  Local Open Scope R_scope.
  Local Notation "x ∈ i" := (holds i x) (at level 70).

  (** Nearly all the time of a replay goes into these two, so Interval's calls are written out for the usual signs. *)
  Definition mul_add (a b c : t) : t :=
    match a, b, c with
    | Float.Ibnd al au, Float.Ibnd bl bu, Float.Ibnd cl cu =>
      match al ?= 0, au ?= 0, bl ?= 0, bu ?= 0 with
      | FGt, FGt, FGt, FGt => Float.Ibnd (next_down (next_down (al * bl) + cl)) (next_up (next_up (au * bu) + cu))
      | FGt, FGt, FLt, FLt => Float.Ibnd (next_down (next_down (au * bl) + cl)) (next_up (next_up (al * bu) + cu))
      | FLt, FLt, FGt, FGt => Float.Ibnd (next_down (next_down (al * bu) + cl)) (next_up (next_up (au * bl) + cu))
      | FLt, FLt, FLt, FLt => Float.Ibnd (next_down (next_down (au * bu) + cl)) (next_up (next_up (al * bl) + cu))
      | _, _, _, _ => add (mul a b) c
      end%float
    | _, _, _ => add (mul a b) c
    end.
  Definition abs_add (a c : t) : t :=
    match a, c with
    | Float.Ibnd al au, Float.Ibnd cl cu =>
      match al ?= 0, au ?= 0 with
      | FGt, FGt => Float.Ibnd (next_down (al + cl)) (next_up (au + cu))
      | FLt, FLt => Float.Ibnd (next_down (- au + cl)) (next_up (- al + cu))
      | _, _ => add (abs a) c
      end%float
    | _, _ => add (abs a) c
    end.

  (** These guide choices, and no proof looks into them. *)
  Definition width (i : t) : PrimFloat.float := (I.upper i - I.lower i)%float.
  Definition narrower (a b : t) : bool := (width a <? width b)%float.
  Definition within : t -> t -> bool := I.subset.
  Definition ends_near_zero (i : t) : bool :=
    let small := (0x1p-30 * (1 + width i))%float in
    (PrimFloat.abs (I.lower i) <? small)%float || (PrimFloat.abs (I.upper i) <? small)%float.

  Local Ltac signed l u := destruct (l ?= 0)%float eqn:?; [reflexivity | | | reflexivity];
    (destruct (u ?= 0)%float eqn:?; [reflexivity | try reflexivity .. | reflexivity]).
  Local Ltac as_written_out :=
    unfold mul, abs, I.mul, I.abs, I.sign_large_; change I.F.cmp with F.cmp; unfold F.cmp; change I.F.zero with 0%float;
    now repeat match goal with H : _ = _ |- _ => rewrite H; clear H end.
  Lemma in_mul_add a b c x y z : x ∈ a -> y ∈ b -> z ∈ c -> x * y + z ∈ mul_add a b c.
  Proof.
    replace (mul_add a b c) with (add (mul a b) c); [auto using in_add, in_mul|].
    destruct a as [|al au], b as [|bl bu], c; try reflexivity. unfold mul_add.
    signed al au; signed bl bu; as_written_out.
  Qed.
  Lemma in_abs_add a c x z : x ∈ a -> z ∈ c -> Rabs x + z ∈ abs_add a c.
  Proof.
    replace (abs_add a c) with (add (abs a) c); [auto using in_add, in_abs|].
    destruct a as [|al au], c; try reflexivity. unfold abs_add. signed al au; as_written_out.
  Qed.
End Range.

(** In 128 bits, for constants. *)
Module Long := Specific_ops.SpecificFloat Specific_bigint.BigIntRadix2.
Module Fine := Ranges Long.

Notation "x ∈ i" := (Range.holds i x) (at level 70).
#[global] Opaque Range.holds Range.whole Range.of_Z Range.zero Range.neg Range.abs Range.add Range.sub Range.mul
  Range.inv Range.mul_add Range.abs_add Range.pow Range.join Range.meet Range.max Range.pi Range.middle Range.top
  Range.of_exact Range.nonnegative Range.positive Range.ends Range.sqrt Range.exp Range.ln Range.sin Range.cos Range.tan
  Range.atan Range.tanh Fine.holds Fine.ends Fine.join Fine.of_exact Fine.pi.
Create HintDb range discriminated.
#[global] Hint Constants Opaque : range.
#[global] Hint Resolve Range.in_whole Range.in_of_Z Range.in_zero Range.in_pi Range.in_neg Range.in_abs Range.in_add
  Range.in_sub Range.in_mul Range.in_inv Range.in_pow Range.in_meet Range.in_max Range.in_of_exact Range.in_sqrt
  Range.in_middle Range.in_top Range.in_mul_add Range.in_abs_add Range.in_exp Range.in_ln Range.in_sin Range.in_cos
  Range.in_tan Range.in_atan Range.in_tanh : range.
