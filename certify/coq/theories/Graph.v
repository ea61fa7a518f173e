(** * Expressions as one shared graph, in which equal expressions are the same node

    A quantity is a polynomial in nodes, so like terms are collected as it is built. *)
Require Export Functions Polynomials.
From Coq Require Export FMapPositive.
Module Map := PositiveMap.

Inductive node :=
  | Sum (p : polynomial) | Pi | Product (i j : positive) | Power (i n : positive) | Call (op : operation) (i : positive)
  | Maximum (i j : positive) | Select (test i j : positive).

Definition node_value (z : positive -> R) (n : node) : R :=
  match n with
  | Sum p => value z p | Pi => PI | Product i j => z i * z j | Power i n => z i ^ Pos.to_nat n
  | Call op i => applied op (z i) | Maximum i j => Rmax (z i) (z j)
  | Select test i j => if Rle_dec 0 (z test) then z i else z j
  end.

Definition arguments (n : node) : list positive :=
  match n with
  | Sum p => symbols p [] | Pi => [] | Power i _ | Call _ i => [i] | Product i j | Maximum i j => [j; i]
  | Select test i j => [test; i; j]
  end.

Definition same_node (m n : node) : bool :=
  match m, n with
  | Sum p, Sum q => same p q
  | Pi, Pi => true
  | Product i j, Product k l | Power i j, Power k l | Maximum i j, Maximum k l => Pos.eqb i k &&& Pos.eqb j l
  | Call op i, Call other j => Pos.eqb i j &&& operation_beq op other
  | Select s i j, Select t k l => Pos.eqb s t &&& Pos.eqb i k &&& Pos.eqb j l
  | _, _ => false
  end.

Lemma same_node_sound z m n : same_node m n = true -> node_value z m = node_value z n.
Proof.
  destruct m, n; try discriminate; simpl; intros H; auto using same_sound;
    repeat match goal with
           | H : _ &&& _ = true |- _ => apply both in H as (? & ?)
           | H : Pos.eqb _ _ = true |- _ => apply Pos.eqb_eq in H
           | H : operation_beq _ _ = true |- _ => apply internal_operation_dec_bl in H
           end; now subst.
Qed.

(** A number with no node is an input. [users] lists the nodes by their first argument, to find them again. *)
Record graph := Graph { nodes : Map.t node; users : Map.t (list positive); unused : positive }.

Definition lookup {A} (default : A) (table : Map.t A) (i : positive) : A :=
  match Map.find i table with Some a => a | None => default end.

Lemma lookup_add {A} (P : positive -> A -> Prop) default table i a :
  (forall j, P j (lookup default table j)) -> P i a -> forall j, P j (lookup default (Map.add i a table) j).
Proof.
  intros before new j. unfold lookup. destruct (Pos.eq_dec j i) as [->|]; [now rewrite Map.gss|].
  rewrite Map.gso by easy. apply before.
Qed.

Definition solves (z : positive -> R) (g : graph) : Prop :=
  forall i n, Map.find i (nodes g) = Some n -> z i = node_value z n.

(** ** Each choice of inputs extends to a solution *)

Definition ordered (first : positive) (g : graph) : bool :=
  forallb (fun '(i, n) => (first <=? i)%positive &&& forallb (fun j => (j <? i)%positive) (arguments n))
    (Map.elements (nodes g)).

Lemma node_value_local y z n : (forall i, In i (arguments n) -> y i = z i) -> node_value y n = node_value z n.
Proof.
  destruct n as [p| | | | | |]; simpl; intros agree; rewrite ?agree by auto; try easy.
  enough (forall others, (forall i, In i (symbols p others) -> y i = z i) ->
          value y p = value z p /\ forall i, In i others -> y i = z i) as general by apply (general _ agree).
  clear. induction p as [c|i a IHa b IHb]; simpl; intros others agree; [easy|].
  destruct (IHa (symbols b others)) as (-> & (-> & rest)%IHb); [auto|]. now rewrite agree by auto.
Qed.

Theorem solution first g (input : positive -> R) : ordered first g = true ->
  {z | solves z g /\ forall i, (i < first)%positive -> z i = input i}.
Proof.
  intros sorted. unfold ordered in sorted. rewrite forallb_forall in sorted.
  assert (order : forall i n, Map.find i (nodes g) = Some n ->
                  (first <= i)%positive /\ forall j, In j (arguments n) -> (j < i)%positive).
  { intros i n (A%Pos.leb_le & B)%Map.elements_correct%sorted%both. rewrite forallb_forall in B.
    split; [easy | intros j listed; now apply Pos.ltb_lt, B]. }
  set (at_depth := fix at_depth k i :=
         match k, Map.find i (nodes g) with S k, Some n => node_value (at_depth k) n | _, _ => input i end).
  assert (stable : forall k l i, (Pos.to_nat i <= k)%nat -> (Pos.to_nat i <= l)%nat -> at_depth k i = at_depth l i).
  { induction k as [|k IH]; intros [|l] i K L; try lia. simpl. destruct (Map.find i (nodes g)) eqn:found; [|easy].
    apply node_value_local. intros j earlier%(order _ _ found). apply IH; lia. }
  exists (fun i => at_depth (S (Pos.to_nat i)) i). split.
  - intros i n found. transitivity (node_value (at_depth (Pos.to_nat i)) n); [simpl; now rewrite found|].
    apply node_value_local. intros j earlier%(order _ _ found). apply stable; lia.
  - intros i small. simpl. destruct (Map.find i (nodes g)) eqn:found; [apply order in found; lia | easy].
Qed.

(** ** Building *)

Definition builder (A : Type) := graph -> option (A * graph).
Definition done {A} (a : A) : builder A := fun g => Some (a, g).
Definition bind {A B} (m : builder A) (k : A -> builder B) : builder B :=
  fun g => match m g with Some (a, g) => k a g | None => None end.
Notation "a <- m ;; k" := (bind m (fun a => k)) (at level 61, m at next level, right associativity).

Fixpoint build_all {A B} (f : A -> builder B) (l : list A) : builder (list B) :=
  match l with [] => done [] | a :: l => b <- f a;; rest <- build_all f l;; done (b :: rest) end.

Definition append (n : node) : builder positive := fun g =>
  let i := unused g in let key := hd 1%positive (arguments n) in
  match Map.find i (nodes g) with
  | None => Some (i, Graph (Map.add i n (nodes g)) (Map.add key (lookup [] (users g) key ++ [i]) (users g))
    (Pos.succ i))
  | Some _ => None
  end.

Definition share (n : node) : builder positive := fun g =>
  let matches i := match Map.find i (nodes g) with Some m => same_node m n | None => false end in
  match find matches (lookup [] (users g) (hd 1%positive (arguments n))) with Some i => Some (i, g) | None =>
    append n g end.

Definition quantity (n : node) : builder polynomial := i <- share n;; done (symbol i).

(** p as a factor times one node. *)
Definition unscaled (p : polynomial) : builder (Exact.t * positive) :=
  let whole := i <- share (Sum p);; done (Exact.one, i) in
  match p with Horner i a (Const c) => if is_const Exact.zero a then done (c, i) else whole | _ => whole end.

Definition seal (p : polynomial) : builder positive :=
  match p with Horner i _ _ => if same p (symbol i) then done i else share (Sum p) | _ => share (Sum p) end.

Definition multiply (p q : polynomial) : builder polynomial :=
  match p, q with
  | Const c, _ => done (scale c q)
  | _, Const c => done (scale c p)
  | _, _ =>
    a <- unscaled p;; b <- unscaled q;;
    r <- quantity match Pos.compare (snd a) (snd b) with
                  | Eq => Power (snd a) 2 | Lt => Product (snd a) (snd b) | Gt => Product (snd b) (snd a)
                  end;;
    done (scale (Exact.mul (fst a) (fst b)) r)
  end.

(** High powers are built from lower ones, which the terms of a polynomial then share. *)
Fixpoint raised (i n : positive) : builder positive :=
  match n with
  | 1 => done i
  | 3 => share (Power i 3)
  | k~0 => j <- raised i k;; share (Power j 2)
  | k~1 => j <- raised i k;; square <- share (Power j 2);; share (Product i square)
  end%positive.

Definition raise (p : polynomial) (n : nat) : builder polynomial :=
  match p, n with
  | _, O => done (Const Exact.one)
  | _, S O => done p
  | Const c, _ => done (Const (Exact.pow c n))
  | _, S k => i <- seal p;; j <- raised i (Pos.of_succ_nat k);; done (symbol j)
  end.

Definition operate (op : operation) (p : polynomial) : builder polynomial :=
  match p, op with
  | Const c, Inv => done (Const (Exact.inv c))
  | Const c, Abs => done (Const (Exact.abs c))
  | _, _ => i <- seal p;; quantity (Call op i)
  end.

Definition larger (p q : polynomial) : builder polynomial :=
  match p, q with
  | Const c, Const d => done (Const (Exact.max c d))
  | _, _ => i <- seal p;; j <- seal q;; quantity (if (i <? j)%positive then Maximum i j else Maximum j i)
  end.

Definition choose (test p q : polynomial) : builder polynomial :=
  match test with
  | Const c => done (if Exact.leb Exact.zero c then p else q)
  | _ => s <- seal test;; i <- seal p;; j <- seal q;; quantity (Select s i j)
  end.

(** ** Reading *)

Definition fuel (g : graph) : nat := N.to_nat (2000 + Npos (unused g)).

Definition as_sum (g : graph) (i : positive) : option polynomial :=
  match Map.find i (nodes g) with Some (Sum p) => Some p | _ => None end.

Definition as_polynomial (g : graph) (i : positive) : option polynomial :=
  match Map.find i (nodes g) with
  | Some (Sum p) => Some p
  | Some (Product i j) => Some (shift i (symbol j))
  | Some (Power i n) => Some (Nat.iter (Pos.to_nat n) (shift i) (Const Exact.one))
  | _ => None
  end.

Definition collect (g : graph) : polynomial -> polynomial := expand (as_sum g) (fuel g).
Definition multiply_out (g : graph) (closed : list positive) : polynomial -> polynomial :=
  expand (fun i => if existsb (Pos.eqb i) closed then None else as_polynomial g i) (fuel g).

(** Two polynomials of which p is the maximum, if it has an absolute value or a maximum with a positive weight. *)
Fixpoint branches (g : graph) (p : polynomial) : option (polynomial * polynomial) :=
  match p with
  | Horner i a (Const c) =>
    let at_ends p q := Some (add a (scale c p), add a (scale c q)) in
    match Exact.leb Exact.zero c, Map.find i (nodes g) with
    | true, Some (Call Abs j) => at_ends (symbol j) (neg (symbol j))
    | true, Some (Maximum j k) => at_ends (symbol j) (symbol k)
    | _, _ => match branches g a with
              | Some (p, q) => Some (Horner i p (Const c), Horner i q (Const c))
              | None => None
              end
    end
  | _ => None
  end.

(** The pieces of a limit, which holds exactly where they all do. *)
Fixpoint pieces (g : graph) (depth : nat) (p : polynomial) : list polynomial :=
  let p := collect g p in
  match depth, branches g p with
  | S depth, Some (p, q) => pieces g depth p ++ pieces g depth q
  | _, _ => [p]
  end.

Section Soundness.
  Context (z : positive -> R).
  Notation value := (value z).

  (** A solution of the graph that m leaves solves the graph that it found, and gives its result the property P. *)
  Definition yields {A} (m : builder A) (P : A -> Prop) : Prop :=
    forall g a h, m g = Some (a, h) -> solves z h -> solves z g /\ P a.

  Lemma yields_done {A} (a : A) (P : A -> Prop) : P a -> yields (done a) P.
  Proof. now intros H g b h [= <- <-]. Qed.

  Lemma yields_bind {A B} m (k : A -> builder B) P (Q : B -> Prop) :
    yields m P -> (forall a, yields (k a) (fun b => P a -> Q b)) -> yields (bind m k) Q.
  Proof.
    intros first second g b h. unfold bind. destruct (m g) as [(a, middle)|] eqn:run; [|easy]. intros later solved.
    destruct (second _ _ _ _ later solved) as (before & result). destruct (first _ _ _ run before). auto.
  Qed.

  Lemma yields_weaken {A} m (P Q : A -> Prop) : yields m P -> (forall a, P a -> Q a) -> yields m Q.
  Proof. intros H weaker g a h run solved. destruct (H _ _ _ run solved). auto. Qed.

  Lemma yields_all {A B} (f : A -> builder B) (P : A -> B -> Prop) l :
    (forall a, yields (f a) (P a)) -> yields (build_all f l) (Forall2 P l).
  Proof.
    intros each. induction l as [|a l IH]; [now apply yields_done|].
    apply (yields_bind _ _ _ _ (each a)). intros b. apply (yields_bind _ _ _ _ IH). intros rest. apply yields_done.
    auto.
  Qed.

  Lemma yields_map {A B C} (f : A -> builder B) (meaning : B -> C) (goal : A -> C) l :
    (forall a, yields (f a) (fun b => meaning b = goal a)) ->
      yields (build_all f l) (fun r => map meaning r = map goal l).
  Proof. intros each. apply (yields_weaken _ _ _ (yields_all _ _ l each)). induction 1; simpl; congruence. Qed.

  Lemma yields_append n : yields (append n) (fun i => z i = node_value z n).
  Proof.
    intros g i h. unfold append. destruct (Map.find _ _) eqn:free; intros [= <- <-] solved.
    split; [intros j m found|]; apply solved; simpl; [rewrite Map.gso; congruence | apply Map.gss].
  Qed.

  Lemma yields_share n : yields (share n) (fun i => z i = node_value z n).
  Proof.
    intros g i h. unfold share. destruct (find _ _) as [j|] eqn:found; [|apply yields_append].
    intros [= <- <-] solved. apply find_some in found as (_ & matches).
    destruct (Map.find j _) eqn:found; [|easy]. split; [easy|]. rewrite (solved _ _ found). now apply same_node_sound.
  Qed.
End Soundness.

Create HintDb yields discriminated.
#[global] Hint Constants Opaque : yields.
#[global] Hint Resolve yields_append yields_share : yields.

(** Steps through a builder, and leaves what its result must satisfy, with all that is known of the parts. *)
Ltac build :=
  lazymatch goal with
  | |- yields _ (bind _ _) _ => eapply yields_bind; [solve [eauto 2 with yields] | intro; build]
  | |- yields _ (done _) _ => apply yields_done; cbv beta; intros
  | |- yields _ _ _ => eapply yields_weaken; [solve [eauto 2 with yields] | cbv beta; intros]
  end.

Section Operations.
  Context (z : positive -> R).
  Notation value := (value z).

  Lemma yields_quantity n : yields z (quantity n) (fun p => value p = node_value z n).
  Proof. unfold quantity. build. now rewrite value_symbol. Qed.

  Lemma yields_seal p : yields z (seal p) (fun i => z i = value p).
  Proof.
    unfold seal. destruct p as [|i a b]; [|destruct (same _ _) eqn:alone]; build; try easy.
    now rewrite (same_sound z _ _ alone), value_symbol.
  Qed.

  Lemma yields_unscaled p : yields z (unscaled p) (fun r => value p = real (fst r) * z (snd r)).
  Proof.
    unfold unscaled. destruct p as [|i a [c|]]; [|destruct (is_const_spec z Exact.zero a) as [null|]|]; build;
      simpl in *; rewrite ?null; evaluate; lra.
  Qed.
  Local Hint Resolve yields_quantity yields_seal yields_unscaled : yields.

  Lemma yields_multiply p q : yields z (multiply p q) (fun r => value r = value p * value q).
  Proof.
    destruct p, q; unfold multiply; build; evaluate; try ring.
    repeat match goal with H : _ = _ |- _ => rewrite H; clear H end.
    match goal with |- context [Pos.compare ?i ?j] => destruct (Pos.compare_spec i j) as [->| |] end; simpl; ring.
  Qed.

  Lemma yields_raised i n : yields z (raised i n) (fun j => z j = z i ^ Pos.to_nat n).
  Proof.
    induction n as [k IH|k IH|]; [assert (k = 1 \/ k <> 1)%positive as [->|other] by lia| |].
    - cbn [raised]. now build.
    - replace (raised i k~1) with (j <- raised i k;; square <- share (Power j 2);; share (Product i square))
        by now destruct k.
      build. rewrite Pos2Nat.inj_xI, Nat.mul_comm, <- tech_pow_Rmult, pow_mult. cbn [node_value] in *.
      change (Pos.to_nat 2) with 2%nat in *. congruence.
    - cbn [raised]. build. rewrite Pos2Nat.inj_xO, Nat.mul_comm, pow_mult. cbn [node_value] in *.
      change (Pos.to_nat 2) with 2%nat in *. congruence.
    - cbn [raised]. build. simpl. ring.
  Qed.
  Local Hint Resolve yields_raised : yields.

  Lemma yields_raise p n : yields z (raise p n) (fun r => value r = value p ^ n).
  Proof.
    destruct p, n as [|[|n]]; unfold raise; build; evaluate; try ring.
    cbn [node_value] in *. rewrite SuccNat2Pos.id_succ in *. congruence.
  Qed.

  Lemma yields_operate op p : yields z (operate op p) (fun r => value r = applied op (value p)).
  Proof.
    destruct p; [destruct op|]; unfold operate; build; cbn [node_value] in *; try congruence; now evaluate.
  Qed.

  Lemma yields_larger p q : yields z (larger p q) (fun r => value r = Rmax (value p) (value q)).
  Proof.
    destruct p, q; unfold larger; build; [now evaluate|..];
      (destruct (_ <? _)%positive; [|rewrite Rmax_comm]); cbn [node_value] in *; congruence.
  Qed.

  Lemma yields_choose test p q :
    yields z (choose test p q) (fun r => value r = if Rle_dec 0 (value test) then value p else value q).
  Proof.
    destruct test as [c|]; unfold choose; build.
    - pose proof Exact.real_zero. simpl. destruct (Exact.leb_spec Exact.zero c), (Rle_dec 0 (real c)); lra.
    - cbn [node_value] in *. now repeat match goal with H : _ = _ |- _ => rewrite H; clear H end.
  Qed.

  Context (g : graph) (solved : solves z g).

  Lemma value_sums depth p : value (expand (as_sum g) depth p) = value p.
  Proof.
    apply value_expand. intros i d. unfold as_sum. destruct (Map.find _ _) as [[]|] eqn:found; intros [= <-].
    apply (solved _ _ found).
  Qed.

  Lemma value_collect p : value (collect g p) = value p.
  Proof. apply value_sums. Qed.

  Lemma value_multiply_out closed p : value (multiply_out g closed p) = value p.
  Proof.
    apply value_expand. intros i d. destruct (existsb _ _); [easy|]. unfold as_polynomial.
    destruct (Map.find _ _) as [[| | |j n| | |]|] eqn:found; intros [= <-]; rewrite (solved _ _ found); simpl;
      evaluate; try easy.
    induction (Pos.to_nat n) as [|k IH]; simpl; evaluate; now rewrite ?IH.
  Qed.

  Lemma branches_sound p : forall q r, branches g p = Some (q, r) -> value p = Rmax (value q) (value r).
  Proof.
    assert (moved : forall a x y, a + Rmax x y = Rmax (a + x) (a + y))
      by (intros; unfold Rmax; repeat destruct (Rle_dec _ _); lra).
    induction p as [|i a IH [c|] _]; try easy. intros q r. cbn [branches].
    assert (later : match branches g a with
                    | Some (p, q) => Some (Horner i p (Const c), Horner i q (Const c)) | None => None
                    end = Some (q, r) -> value (Horner i a (Const c)) = Rmax (value q) (value r)).
    { destruct (branches g a) as [(x, y)|]; intros [= <- <-]. simpl.
      now rewrite (IH _ _ eq_refl), !(Rplus_comm _ (z i * _)). }
    destruct (Exact.leb_spec Exact.zero c) as [weight|]; [rewrite Exact.real_zero in weight | easy].
    destruct (Map.find _ _) as [[| | | |[]| |]|] eqn:found; try exact later; intros [= <- <-];
      evaluate; simpl; rewrite (solved _ _ found), <- moved, RmaxRmult by easy; simpl;
      rewrite ?Exact.abs_max; ring.
  Qed.

  Lemma pieces_sound depth : forall p, Forall (fun q => value q <= 0) (pieces g depth p) <-> value p <= 0.
  Proof.
    assert (alone : forall p, Forall (fun q => value q <= 0) [p] <-> value p <= 0)
      by (split; [now inversion 1 | auto]).
    induction depth as [|depth IH]; intros p; rewrite <- (value_collect p); cbn [pieces]; [apply alone|].
    destruct (branches g _) as [(q, r)|] eqn:split; [|apply alone].
    rewrite Forall_app, !IH, (branches_sound _ _ _ split). unfold Rmax. destruct (Rle_dec _ _); lra.
  Qed.
End Operations.
#[global] Hint Resolve yields_quantity yields_seal yields_multiply yields_raise yields_operate yields_larger
  yields_choose
  : yields.
#[global] Opaque collect multiply_out fuel.
