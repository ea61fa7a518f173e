(** * Exact polynomials in numbered symbols. Rows, multipliers and sums of like terms are all of this type *)
Require Export Numbers.

(** [Horner i a b] is a + z_i b. Higher symbols stand further out, so that equal polynomials are written alike.
    That order serves completeness only, and no proof needs it. *)
Inductive polynomial := Const (c : Exact.t) | Horner (i : positive) (a b : polynomial).

Definition nought := Const Exact.zero.
Definition symbol (i : positive) := Horner i nought (Const Exact.one).
Definition is_const (c : Exact.t) (p : polynomial) : bool := match p with Const d => Exact.eqb d c | _ => false end.
Definition horner (i : positive) (a b : polynomial) := if is_const Exact.zero b then a else Horner i a b.

Fixpoint add (p : polynomial) : polynomial -> polynomial :=
  fix add_to q :=
    match p, q with
    | Const c, Const d => Const (Exact.add c d)
    | Const c, Horner j a b => if is_const Exact.zero p then q else Horner j (add_to a) b
    | Horner i a b, Const _ => if is_const Exact.zero q then p else Horner i (add a q) b
    | Horner i a b, Horner j c d =>
      match Pos.compare i j with
      | Eq => horner i (add a c) (add b d)
      | Gt => Horner i (add a q) b
      | Lt => Horner j (add_to c) d
      end
    end.

Fixpoint each (f : Exact.t -> Exact.t) (p : polynomial) : polynomial :=
  match p with Const c => Const (f c) | Horner i a b => Horner i (each f a) (each f b) end.

Definition scale (c : Exact.t) (p : polynomial) : polynomial :=
  if Exact.eqb c Exact.zero then nought else if Exact.eqb c Exact.one then p else each (Exact.mul c) p.
Definition neg : polynomial -> polynomial := each Exact.neg.
Definition sub (p q : polynomial) : polynomial := add p (neg q).

(** z_i p *)
Fixpoint shift (i : positive) (p : polynomial) : polynomial :=
  match p with
  | Horner j a b => if (i <? j)%positive then Horner j (shift i a) (shift i b) else Horner i nought p
  | _ => horner i nought p
  end.

Fixpoint mul (p q : polynomial) : polynomial :=
  match p with Const c => scale c q | Horner i a b => add (mul a q) (shift i (mul b q)) end.

Fixpoint same (p q : polynomial) : bool :=
  match p, q with
  | Const c, Const d => Exact.eqb c d
  | Horner i a b, Horner j c d => Pos.eqb i j &&& same b d &&& same a c
  | _, _ => false
  end.

Fixpoint symbols (p : polynomial) (others : list positive) : list positive :=
  match p with Const _ => others | Horner i a b => i :: symbols a (symbols b others) end.

(** d in place of the outermost symbol, i. *)
Fixpoint replace (i : positive) (d p : polynomial) : polynomial :=
  match p with Horner j a b => if Pos.eqb j i then add a (mul (replace i d b) d) else p | _ => p end.

(** Writes out the symbols that have a definition. Later ones are opened first, so what cancels is never opened. *)
Fixpoint expand (definition : positive -> option polynomial) (fuel : nat) (p : polynomial) : polynomial :=
  match fuel, p with
  | S fuel, Horner i a b =>
    match definition i with
    | Some d => expand definition fuel (replace i d p)
    | None => add (expand definition fuel a) (shift i (expand definition fuel b))
    end
  | _, _ => p
  end.

Definition below_zero (c : Exact.t) : bool := negb (Exact.leb Exact.zero c).

(** Completes one square at a time. Dividing by the last pivot, as Bareiss does, keeps integers integers,
    which spares the greatest common divisors of long fractions. *)
Fixpoint eliminated (fuel : nat) (last : Exact.t) (p : polynomial) : bool :=
  match p, fuel with
  | Const c, _ => Exact.leb c Exact.zero
  | Horner i a (Horner j b (Const c)), S fuel =>
    Pos.eqb i j &&& below_zero c &&& below_zero last
    &&& let half := scale (Exact.inv (Exact.of_Z 2)) b in
        eliminated fuel c (scale (Exact.inv last) (sub (scale c a) (mul half half)))
  | _, _ => false
  end.

(** A multiple of k that clears the denominators of p. *)
Fixpoint clearing (p : polynomial) (k : Exact.t) : Exact.t :=
  match p with
  | Const c => Exact.mul k (Exact.denominator (Exact.mul k c))
  | Horner _ a b => clearing a (clearing b k)
  end.

(** The identity and quadratic rules. *)
Definition never_positive (fuel : nat) (p : polynomial) : bool :=
  match p, fuel with
  | Horner _ _ (Horner _ _ (Const _)), S _ =>
    let k := Exact.mul (Exact.of_Z 2) (clearing p Exact.one) in
    below_zero (Exact.neg k) &&& eliminated fuel (Exact.neg Exact.one) (scale k p)
  | _, _ => eliminated 0 Exact.one p
  end.

Fixpoint value (z : positive -> R) (p : polynomial) : R :=
  match p with Const c => real c | Horner i a b => value z a + z i * value z b end.

Section Values.
  Context (z : positive -> R).
  Notation value := (value z).

  Lemma value_const c : value (Const c) = real c. Proof. reflexivity. Qed.
  Lemma value_nought : value nought = 0. Proof. apply Exact.real_zero. Qed.
  Lemma value_symbol i : value (symbol i) = z i. Proof. simpl. realize. ring. Qed.

  Lemma is_const_spec c p : BoolSpec (value p = real c) True (is_const c p).
  Proof. destruct p as [d|]; simpl; [destruct (Exact.eqb_spec d c)|]; now constructor. Qed.

  Lemma value_horner i a b : value (horner i a b) = value a + z i * value b.
  Proof. unfold horner. destruct (is_const_spec Exact.zero b) as [->|]; [rewrite Exact.real_zero; ring | easy]. Qed.

  Lemma value_add p : forall q, value (add p q) = value p + value q.
  Proof.
    pose proof Exact.real_zero.
    induction p as [c|i a IHa b IHb]; intros q; induction q as [d|j e IHe g _].
    - apply Exact.real_add.
    - cbn [add] in *. destruct (is_const_spec Exact.zero (Const c)); cbn [value] in *; lra.
    - cbn [add]. destruct (is_const_spec Exact.zero (Const d)); cbn [value] in *; rewrite ?IHa; simpl; lra.
    - cbn [add] in *. destruct (Pos.compare_spec i j) as [->| |]; rewrite ?value_horner; cbn [value] in *;
        rewrite ?IHe, ?IHa, ?IHb; simpl; ring.
  Qed.

  Lemma value_each f c p : (forall d, real (f d) = c * real d) -> value (each f p) = c * value p.
  Proof. intros linear. induction p as [|i a IHa b IHb]; simpl; [easy | rewrite IHa, IHb; ring]. Qed.

  Lemma value_scale c p : value (scale c p) = real c * value p.
  Proof.
    unfold scale. destruct (Exact.eqb_spec c Exact.zero) as [->|_]; [|destruct (Exact.eqb_spec c Exact.one) as [->|_]];
      [simpl; realize; ring .. | apply value_each, Exact.real_mul].
  Qed.

  Lemma value_neg p : value (neg p) = - value p.
  Proof. unfold neg. rewrite (value_each _ (-1)); intros; rewrite ?Exact.real_neg; ring. Qed.

  Lemma value_sub p q : value (sub p q) = value p - value q.
  Proof. unfold sub. now rewrite value_add, value_neg. Qed.

  Lemma value_shift i p : value (shift i p) = z i * value p.
  Proof.
    induction p as [c|j a IHa b IHb]; cbn [shift]; [rewrite value_horner | destruct (i <? j)%positive];
      cbn [value]; rewrite ?IHa, ?IHb, ?value_nought; ring.
  Qed.

  Lemma value_mul p q : value (mul p q) = value p * value q.
  Proof.
    induction p as [c|i a IHa b IHb]; simpl; [apply value_scale | rewrite value_add, value_shift, IHa, IHb; ring].
  Qed.

  Lemma same_sound p : forall q, same p q = true -> value p = value q.
  Proof.
    induction p as [c|i a IHa b IHb]; intros [d|j e g] H; try easy; simpl in *; [now destruct (Exact.eqb_spec c d)|].
    apply both in H as ((->%Pos.eqb_eq & B)%both & A). now rewrite (IHa _ A), (IHb _ B).
  Qed.

  Lemma value_replace i d p : z i = value d -> value (replace i d p) = value p.
  Proof.
    intros equal. induction p as [c|j a _ b IH]; [easy|]. simpl. destruct (Pos.eqb_spec j i) as [->|]; [|easy].
    rewrite value_add, value_mul, IH, equal. ring.
  Qed.

  Lemma value_expand definition : (forall i d, definition i = Some d -> z i = value d) ->
    forall fuel p, value (expand definition fuel p) = value p.
  Proof.
    intros faithful. induction fuel as [|fuel IH]; intros [c|i a b]; try easy. cbn [expand].
    destruct (definition i) eqn:found; [rewrite IH; auto using value_replace | now rewrite value_add, value_shift, !IH].
  Qed.

  Lemma below_zero_sound c : below_zero c = true -> real c < 0.
  Proof. unfold below_zero. rewrite <- Exact.real_zero. now destruct (Exact.leb_spec Exact.zero c). Qed.

  Lemma eliminated_sound fuel : forall last p, eliminated fuel last p = true -> value p <= 0.
  Proof.
    pose proof Exact.real_zero.
    induction fuel as [|fuel IH]; intros last [c|i a [|j b [c|]]] accepted; try easy; cbn [eliminated value] in *;
      try (destruct (Exact.leb_spec c Exact.zero); [lra | easy]).
    apply both in accepted as (((->%Pos.eqb_eq & pivot%below_zero_sound)%both & earlier%below_zero_sound)%both & rest%IH).
    rewrite value_scale, value_sub, value_mul, !value_scale in rest. revert rest. realize.
    set (r := / real last * _). intros rest.
    replace (value a + z j * (value b + z j * real c))
      with (r * (- real last / - real c) + real c * Rsqr (z j + value b / (2 * real c)))
      by (unfold r, Rsqr; field; lra).
    assert (0 < - real last / - real c) by (apply Rdiv_lt_0_compat; lra).
    pose proof (Rle_0_sqr (z j + value b / (2 * real c))). clearbody r. nra.
  Qed.

  Theorem never_positive_sound fuel p : never_positive fuel p = true -> value p <= 0.
  Proof.
    unfold never_positive. generalize (Exact.mul (Exact.of_Z 2) (clearing p Exact.one)). intros k.
    destruct p as [c|i a [|j b [c|]]], fuel; try apply eliminated_sound.
    intros (sign%below_zero_sound & scaled%eliminated_sound)%both.
    rewrite Exact.real_neg in sign. rewrite value_scale in scaled. nra.
  Qed.
End Values.

(** Like [realize], and for each [value] of an operation too. *)
Ltac equation_within T :=
  match T with
  | context [value ?z ?p] =>
    lazymatch p with
    | Const ?c => constr:(value_const z c) | nought => constr:(value_nought z) | symbol ?i => constr:(value_symbol z i)
    | add ?p ?q => constr:(value_add z p q) | sub ?p ?q => constr:(value_sub z p q) | neg ?p => constr:(value_neg z p)
    | scale ?c ?p => constr:(value_scale z c p) | shift ?i ?p => constr:(value_shift z i p)
    | mul ?p ?q => constr:(value_mul z p q)
    end
  | context [real ?q] => real_equation q
  end.
Tactic Notation "evaluate" := repeat lazymatch goal with |- ?T => let E := equation_within T in rewrite E end.
Tactic Notation "evaluate" "in" hyp(H) := repeat (let T := type of H in let E := equation_within T in rewrite E in H).
Tactic Notation "evaluate" "in" "*" :=
  evaluate; repeat match goal with H : ?T |- _ => let E := equation_within T in rewrite E in H end.

#[global] Opaque add scale neg sub shift mul nought symbol.
