(** * Straight-line programs and their derivatives, piece by piece: certify/problem/derivatives.py *)
Require Export Rates Vectors Runs.

Inductive kink := Greater | Lesser | Distance.

(** The side of a kink is given; or given only where both branches meet; or must be the same throughout. *)
Inductive choice := Chosen | Tied | Settled (upper : bool).

(** Each works on two earlier values, a and b. [Scaled n d] is n/d a + b, and [Powered n] is a^(n+1). *)
Inductive operator :=
  | Number (n : Z) (d : positive) | HalfTurn | Scaled (n : Z) (d : positive) | Multiplied | Powered (n : nat)
  | Smooth (op : operation) | Kink (k : kink) (c : choice).

(** Places count back from the latest value, and then on through the inputs. *)
Inductive instruction := Do (op : operator) (a b : N).

Section Formulas.
  Let a := At 0 0.
  Let b := At 0 1.
  Let s := At 1 0.
  Let zero := Int 0.
  Let one := Int 1.

  (** With [settle], a settled kink is replaced by its branch. *)
  Definition result_of (settle : bool) (op : operator) : expression :=
    match op with
    | Number n d => Dec n d | HalfTurn => Circle | Scaled n d => Add (Mul (Dec n d) a) b | Multiplied => Mul a b
    | Powered n => Pow a (S n) | Smooth op => App op a
    | Kink k c =>
      match k, c, settle with
      | Greater, Settled upper, true => if upper then a else b
      | Lesser, Settled upper, true => if upper then b else a
      | Distance, Settled upper, true => if upper then Sub a b else Sub b a
      | Greater, _, _ => Max a b | Lesser, _, _ => Min a b | Distance, _, _ => App Abs (Sub a b)
      end
    end.

  Definition slope_of (op : operation) : expression :=
    let y := App op a in
    match op with
    | Inv => Neg (Pow y 2) | Sqrt => Div (Div one (Int 2)) y | Exp | Abs => y | Log => App Inv a | Sin => App Cos a
    | Cos => Neg (App Sin a) | Tan => Add one (Pow y 2) | Tanh => Sub one (Pow y 2) | Atan =>
      App Inv (Add one (Pow a 2))
    end.

  Definition sign_of (c : choice) : expression :=
    match c with
    | Chosen => s
    | Tied => IfLt a b (Int (-1)) (IfLt b a one (IfLe zero s one (Int (-1))))
    | Settled upper => Int (if upper then 1 else -1)
    end.

  Definition partials (op : operator) : expression * expression :=
    match op with
    | Number _ _ | HalfTurn => (zero, zero) | Scaled n d => (Dec n d, one) | Multiplied => (b, a)
    | Powered n => (Mul (Int (Z.of_nat (S n))) (Pow a n), zero) | Smooth op => (slope_of op, zero)
    | Kink k c =>
      let more := Div (Add one (sign_of c)) (Int 2) in let less := Div (Sub one (sign_of c)) (Int 2) in
      match k with Greater => (more, less) | Lesser => (less, more) | Distance => (sign_of c, Neg (sign_of c)) end
    end.

  Definition needs (op : operator) : condition :=
    match op with
    | Smooth Abs => Lt zero zero
    | Smooth op => Defined (strictest op) a
    | Kink _ (Settled upper) => if upper then Le b a else Le a b
    | _ => Always
    end.
End Formulas.

Definition takes_sign (op : operator) : bool := match op with Kink _ (Chosen | Tied) => true | _ => false end.
Definition is_sign (s : R) : Prop := s = 1 \/ s = -1.
Definition operands {A} (default : A) (i j : N) (l : list A) :=
  [nth (N.to_nat i) l default; nth (N.to_nat j) l default].
Definition own_sign {A} (default : A) (op : operator) (signs : list A) :=
  [if takes_sign op then hd default signs else default].
Definition other_signs {A} (op : operator) (signs : list A) := if takes_sign op then tl signs else signs.

Definition advanced (settle : bool) (next : instruction) (l : list R) : list R :=
  let (op, i, j) := next in meaning [operands 0 i j l] [] (result_of settle op) :: l.

Fixpoint executed (settle : bool) (program : list instruction) (l : list R) : list R :=
  match program with [] => l | next :: program => executed settle program (advanced settle next l) end.

Fixpoint regular (program : list instruction) (l : list R) : Prop :=
  match program with
  | [] => True
  | Do op i j as next :: program => asserts [operands 0 i j l] [] (needs op) /\ regular program (advanced true next l)
  end.

(** The derivatives of all values, from those of the inputs. *)
Fixpoint tangent (program : list instruction) (signs l d : list R) : list R :=
  match program with
  | [] => d
  | Do op i j as next :: program =>
    let partial := meaning [operands 0 i j l; own_sign 0 op signs] [] in
    tangent program (other_signs op signs) (advanced true next l)
      (partial (fst (partials op)) * nth (N.to_nat i) d 0 + partial (snd (partials op)) * nth (N.to_nat j) d 0 :: d)
  end.

Definition kinks (program : list instruction) : nat := length (filter (fun '(Do op _ _) => takes_sign op) program).

Lemma settled_alike program : forall l, regular program l -> executed true program l = executed false program l.
Proof.
  induction program as [|[op i j] program IH]; intros l; [easy|]. intros (here & later). cbn [executed].
  rewrite (IH _ later). f_equal. unfold advanced, operands in *. f_equal.
  destruct op as [| | | | | |[] [| |[]]]; try reflexivity; simpl in *;
    unfold Rmax, Rmin, Rabs; try destruct (Rle_dec _ _); try destruct (Rcase_abs _); lra.
Qed.

Lemma slope_derives op x : op <> Abs -> domain (strictest op) x ->
  forall y, derivable_pt_lim (applied op) x (meaning [[x; y]; [0]] [] (slope_of op)).
Proof.
  intros kinkless inside y. generalize (Lagrange.derivatives op x kinkless inside).
  destruct (coefficients op) as (((c1, c2), c3), c4) eqn:known. intros (first & _).
  replace (meaning _ _ _) with (coefficient op c1 x); [easy|]. clear first.
  destruct op; try easy; injection known as <- _ _ _; unfold coefficient; simpl; unfold Rdiv; rewrite ?Rinv_mult; ring.
Qed.

Lemma rate_operator op f g d e : rate f d -> rate g e -> asserts [[f 0; g 0]] [] (needs op) ->
  exists s, is_sign s /\ let partial := meaning [[f 0; g 0]; own_sign 0 op [s]] [] in
    rate (fun h => meaning [[f h;
      g h]] [] (result_of true op)) (partial (fst (partials op)) * d + partial (snd (partials op)) * e).
Proof.
  intros F G ok. pose proof (rate_plus _ _ _ _ F (rate_scaled (-1) _ _ G)) as gap.
  assert (mixed : forall p q, rate (fun h => p * f h + q * g h) (p * d + q * e)) by auto using rate_plus, rate_scaled.
  destruct op as [n q| |n q| |n|op|k c]; [exists 1; split; [now left|] ..|].
  1, 2: simpl; eapply rate_equal; [apply rate_const | reflexivity | ring].
  - eapply rate_equal; [apply mixed | | reflexivity]. simpl. intros. ring.
  - apply (rate_equal _ _ _ _ (rate_times _ _ _ _ F G)); simpl; intros; ring.
  - apply (rate_equal _ _ _ _ (rate_through _ _ _ _ (derivable_pt_lim_pow _ (S n)) F)); [easy|].
    rewrite INR_IZR_INZ. simpl. ring.
  - assert (op <> Abs /\ domain (strictest op) (f 0)) as (kinkless & inside) by (destruct op; simpl in ok; easy || lra).
    apply (rate_equal _ _ _ _ (rate_through _ _ _ _ (slope_derives _ _ kinkless inside (g 0)) F)); [easy|].
    unfold own_sign. cbn [partials fst snd takes_sign meaning]. ring.
  - destruct (rate_abs _ _ gap) as (s & sign & size). exists s. split; [unfold is_sign; lra|].
    assert (free : takes_sign (Kink k c) = true -> meaning [[f 0; g 0]; [s]] [] (sign_of c) = s).
    { destruct c; try easy. intros _. simpl. repeat destruct (Rlt_dec _ _); repeat destruct (Rle_dec _ _); lra. }
    assert (both_ways : forall p q, rate (fun h => p * f h + p * g h + q * Rabs (f h + -1 * g h))
                                         (p * d + p * e + q * (s * (d + -1 * e)))) by auto using rate_plus, rate_scaled.
    unfold own_sign. destruct (takes_sign (Kink k c)) eqn:taken; [specialize (free eq_refl) | clear free].
    + destruct k; [apply (rate_equal _ _ _ _ (both_ways (/ 2) (/ 2))) | apply
      (rate_equal _ _ _ _ (both_ways (/ 2) (- / 2)))
                  | apply (rate_equal _ _ _ _ (both_ways 0 1))];
        try (cbn [partials fst snd meaning hd]; rewrite free; lra);
        intros h; destruct c; try discriminate; simpl; unfold Rmax, Rmin, Rabs;
        try destruct (Rle_dec _ _); repeat destruct (Rcase_abs _); lra.
    + destruct c as [| |upper]; try discriminate.
      eapply rate_equal; [apply mixed | | reflexivity]. intros h. destruct k, upper; simpl; lra.
Qed.

(** Along any curve, some choice of sides gives the derivative from the right. *)
Theorem rate_program size e program : forall (curve : R -> list R) (d : nat -> list R),
  (forall i, rate (fun h => nth i (curve h) 0) (dot size (fun j => nth i (d j) 0) e)) -> regular program (curve 0) ->
  exists signs, length signs = kinks program /\ Forall is_sign signs /\ forall i,
    rate (fun h => nth i (executed true program (curve h)) 0) (dot size (fun j =>
      nth i (tangent program signs (curve 0) (d j)) 0) e).
Proof.
  induction program as [|[op i j] program IH]; intros curve d rates; [now exists []|]. intros (here & later).
  destruct (rate_operator op _ _ _ _ (rates (N.to_nat i)) (rates (N.to_nat j)) here) as (s & sign & new).
  set (partial := meaning [operands 0 i j (curve 0); own_sign 0 op [s]] []).
  destruct (IH (fun h => advanced true (Do op i j) (curve h))
              (fun k => partial (fst (partials op)) * nth (N.to_nat i) (d k) 0
                        + partial (snd (partials op)) * nth (N.to_nat j) (d k) 0 :: d k)) as (signs & counted & valid &
                          all).
  - intros [|k]; [apply (rate_equal _ _ _ _ new); [easy|] | apply rates].
    unfold dot. rewrite !summed_scaled, summed_plus. apply summed_eq. intros. unfold partial, operands. cbn [nth]. ring.
  - exact later.
  - exists (if takes_sign op then s :: signs else signs). unfold kinks, partial in *. cbn [filter tangent executed].
    unfold own_sign, other_signs in *. destruct (takes_sign op); cbn [length]; auto.
Qed.

(** ** The same, in the graph *)

Definition built_advanced (settle : bool) (next : instruction) (l : list polynomial) : builder (list polynomial) :=
  let (op, i, j) := next in p <- built [operands nought i j l] [] (result_of settle op);; done (p :: l).

Fixpoint built_executed (program : list instruction) (l : list polynomial) : builder (list polynomial) :=
  match program with [] => done l | next :: program => l <- built_advanced false next l;; built_executed program l end.

Fixpoint built_regular (program : list instruction) (l : list polynomial) : builder (list fact) :=
  match program with
  | [] => done []
  | Do op i j as next :: program =>
    here <- built_facts [operands nought i j l] [] (needs op);; l <- built_advanced true next l;;
    later <- built_regular program l;; done (here ++ later)
  end.

Fixpoint built_tangent (program : list instruction) (signs l d : list polynomial) : builder (list polynomial) :=
  match program with
  | [] => done d
  | Do op i j as next :: program =>
    let partial := built [operands nought i j l; own_sign nought op signs] [] in
    p <- partial (fst (partials op));; q <- partial (snd (partials op));;
    first <- multiply p (nth (N.to_nat i) d nought);; second <- multiply q (nth (N.to_nat j) d nought);;
    l <- built_advanced true next l;; built_tangent program (other_signs op signs) l (add first second :: d)
  end.

Section Built.
  Context (z : positive -> R).
  Notation reals := (map (value z)).
  Local Hint Resolve yields_built yields_facts : yields.

  Lemma real_operands i j l : reals (operands nought i j l) = operands 0 i j (reals l).
  Proof. unfold operands. cbn [map]. now rewrite !value_nth. Qed.

  Lemma yields_advanced settle next l : yields z (built_advanced settle next l) (fun r =>
    reals r = advanced settle next (reals l)).
  Proof. destruct next. unfold built_advanced, advanced. build. cbn [map] in *. rewrite real_operands in *. congruence.
    Qed.
  Local Hint Resolve yields_advanced : yields.

  Lemma yields_executed program : forall l, yields z (built_executed program l) (fun r =>
    reals r = executed false program (reals l)).
  Proof. induction program; intros l; cbn [built_executed executed]; build; congruence. Qed.

  Lemma yields_regular program : forall l, yields z (built_regular program l) (fun r => Forall (true_of z) r ->
    regular program (reals l)).
  Proof.
    induction program as [|[op i j] program IH]; intros l; cbn [built_regular regular]; build; [easy|].
    cbn [map] in *. rewrite real_operands, Forall_app in *. rewrite <- H0. tauto.
  Qed.

  Lemma yields_tangent program : forall signs l d,
    yields z (built_tangent program signs l d) (fun r => reals r = tangent program (reals signs) (reals l) (reals d)).
  Proof.
    induction program as [|[op i j] program IH]; intros signs l d; cbn [built_tangent tangent]; build; [easy|].
    assert (reals (own_sign nought op signs) = own_sign 0 op (reals signs) /\
      reals (other_signs op signs) = other_signs op (reals signs))
      as (own & others) by (unfold own_sign, other_signs; destruct (takes_sign op), signs; simpl;
        now rewrite ?value_nought).
    cbn [map] in *. rewrite value_add, real_operands, value_nth, own, others in *. congruence.
  Qed.
End Built.
#[global] Hint Resolve yields_executed yields_regular yields_tangent : yields.
