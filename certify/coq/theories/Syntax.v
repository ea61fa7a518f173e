(** * The problem as data

    Each formula of the statement has a twin here, whose meaning unfolds to exactly that formula. So Coq itself ties
    the two together, and then builds the graph from the twin. *)
Require Export Script.

Inductive expression :=
  | Local (i : N) | At (list_number i : N) | Int (z : Z) | Dec (digits : Z) (unit : positive) | Circle
  | Whole (a : expression)  (* a itself, with its terms kept apart from others *)
  | Neg (a : expression) | Add (a b : expression) | Sub (a b : expression) | Mul (a b : expression) | Div
    (a b : expression)
  | Pow (a : expression) (n : nat) | App (op : operation) (a : expression)
  | Min (a b : expression) | Max (a b : expression) | IfLe (a b c d : expression) | IfLt (a b c d : expression).

Inductive condition :=
  | Always | Both (c d : condition) | Le (a b : expression) | Lt (a b : expression) | Defined (op : operation)
    (a : expression).

(** Named values, of which [Local 0] is the latest, then results and a condition that may use them. *)
Record block := Block { names : list expression; outputs : list expression; requires : condition }.

Section Meaning.
  Context (arguments : list (list R)).

  Fixpoint meaning (locals : list R) (e : expression) : R :=
    let v := meaning locals in
    match e with
    | Local i => nth (N.to_nat i) locals 0
    | At k i => nth (N.to_nat i) (nth (N.to_nat k) arguments []) 0
    | Int z => IZR z | Dec n d => Q2R (QArith_base.Qmake n d) | Circle => PI
    | Whole a => v a
    | Neg a => - v a | Add a b => v a + v b | Sub a b => v a - v b | Mul a b => v a * v b | Div a b => v a / v b
    | Pow a n => v a ^ n | App op a => applied op (v a) | Min a b => Rmin (v a) (v b) | Max a b => Rmax (v a) (v b)
    | IfLe a b c d => if Rle_dec (v a) (v b) then v c else v d
    | IfLt a b c d => if Rlt_dec (v a) (v b) then v c else v d
    end.

  Fixpoint asserts (locals : list R) (c : condition) : Prop :=
    match c with
    | Always => True
    | Both c d => asserts locals c /\ asserts locals d
    | Le a b => meaning locals a <= meaning locals b
    | Lt a b => meaning locals a < meaning locals b
    | Defined op a => domain op (meaning locals a)
    end.

  Fixpoint named (names : list expression) (locals : list R) : list R :=
    match names with [] => locals | e :: names => named names (meaning locals e :: locals) end.

  Definition values (b : block) : list R := map (meaning (named (names b) [])) (outputs b).
  Definition holds (b : block) : Prop := asserts (named (names b) []) (requires b).
End Meaning.

(** Facts that hold just where P does. These lemmas spare the proofs a rewriting with equivalences, which is slow. *)
Lemma facts_app {A} (T : A -> Prop) a b (P Q : Prop) :
  (Forall T a <-> P) -> (Forall T b <-> Q) -> (Forall T (a ++ b) <-> P /\ Q).
Proof. pose proof (Forall_app T a b). tauto. Qed.

Lemma facts_one {A} (T : A -> Prop) a (P : Prop) : (T a <-> P) -> (Forall T [a] <-> P).
Proof. intros (forth & back). split; [intros H%Forall_inv | constructor]; auto. Qed.

(** One node for a whole sum. Merging sums across steps would make each iterate as long as all before it. *)
Definition sealed (p : polynomial) : builder polynomial :=
  match p with Const _ => done p | _ => i <- seal p;; done (symbol i) end.

Lemma yields_sealed z p : yields z (sealed p) (fun q => value z q = value z p).
Proof. destruct p; unfold sealed; build; now rewrite ?value_symbol. Qed.
#[global] Hint Resolve yields_sealed : yields.

Section Building.
  Context (arguments : list (list polynomial)).

  Fixpoint built (locals : list polynomial) (e : expression) : builder polynomial :=
    let v := built locals in
    match e with
    | Local i => done (nth (N.to_nat i) locals nought)
    | At k i => done (nth (N.to_nat i) (nth (N.to_nat k) arguments []) nought)
    | Int z => done (Const (Exact.of_Z z))
    | Dec n d => done (Const (Exact.of_Q (QArith_base.Qmake n d)))
    | Circle => quantity Pi
    | Whole a => p <- v a;; sealed p
    | Neg a => p <- v a;; done (neg p)
    | Add a b => p <- v a;; q <- v b;; done (add p q)
    | Sub a b => p <- v a;; q <- v b;; done (sub p q)
    | Mul a b => p <- v a;; q <- v b;; multiply p q
    | Div a b => p <- v a;; q <- v b;; r <- operate Inv q;; multiply p r
    | Pow a n => p <- v a;; raise p n
    | App op a => p <- v a;; operate op p
    | Min a b => p <- v a;; q <- v b;; r <- larger (neg p) (neg q);; done (neg r)
    | Max a b => p <- v a;; q <- v b;; larger p q
    | IfLe a b c d => p <- v a;; q <- v b;; r <- v c;; s <- v d;; choose (sub q p) r s
    | IfLt a b c d => p <- v a;; q <- v b;; r <- v c;; s <- v d;; choose (sub p q) s r
    end.

  Fixpoint built_facts (locals : list polynomial) (c : condition) : builder (list fact) :=
    match c with
    | Always => done []
    | Both c d => first <- built_facts locals c;; second <- built_facts locals d;; done (first ++ second)
    | Le a b => p <- built locals (Sub a b);; done [AtMost p]
    | Lt a b => p <- built locals (Sub a b);; done [Below p]
    | Defined op a => p <- built locals a;; i <- seal p;; j <- share (Call op i);; done [Guard op i j]
    end.

  Fixpoint built_names (names : list expression) (locals : list polynomial) : builder (list polynomial) :=
    match names with [] => done locals | e :: names => p <- built locals e;; built_names names (p :: locals) end.

  Definition built_values (b : block) := locals <- built_names (names b) [];; build_all (built locals) (outputs b).
  Definition built_holds (b : block) := locals <- built_names (names b) [];; built_facts locals (requires b).

  Context (z : positive -> R).
  Notation reals := (map (value z)).
  Let given := map reals arguments.

  Lemma yields_built locals e : yields z (built locals e) (fun p => value z p = meaning given (reals locals) e).
  Proof.
    induction e; cbn [built meaning]; build; rewrite ?value_nth;
      repeat (evaluate; match goal with H : value z _ = _ |- _ => rewrite H; clear H end);
      evaluate; try reflexivity.
    - now rewrite <- (map_nth reals).
    - now rewrite Ropp_Rmax, !Ropp_involutive.
    - repeat destruct (Rle_dec _ _); lra.
    - destruct (Rle_dec _ _), (Rlt_dec _ _); lra.
  Qed.
  Local Hint Resolve yields_built : yields.

  Lemma yields_facts locals c :
    yields z (built_facts locals c) (fun l => Forall (true_of z) l <-> asserts given (reals locals) c).
  Proof.
    induction c; cbn [built_facts asserts]; build; [now split | now apply facts_app | apply facts_one ..];
      cbn [true_of meaning] in *; split; lra || congruence.
  Qed.

  Lemma yields_names names : forall locals,
    yields z (built_names names locals) (fun l => reals l = named given names (reals locals)).
  Proof. induction names; intros locals; cbn [built_names named]; build; simpl in *; congruence. Qed.
  Local Hint Resolve yields_facts yields_names : yields.

  Lemma yields_values b : yields z (built_values b) (fun l => reals l = values given b).
  Proof.
    pose proof (fun locals => yields_map z _ _ _ (outputs b) (yields_built locals)).
    unfold built_values, values. build. simpl in *. congruence.
  Qed.

  Lemma yields_holds b : yields z (built_holds b) (fun l => Forall (true_of z) l <-> holds given b).
  Proof. unfold built_holds, holds. build. simpl in *. congruence. Qed.
End Building.
#[global] Hint Resolve yields_values yields_holds : yields.

(** ** Systems *)

Inductive scheme := Discrete | Euler | RK4.

Record system := System {
  states : nat; disturbances : nat; method : scheme;
  step_length : block;
  held : block;  (* of x and w *)
  dynamics : block;  (* of x, w and what is held; its condition is for the later stages of RK4 *)
  operations : block;  (* of x and w *)
  limits : block;  (* of x *)
  disturbance_box : block  (* of w; its results are the centre *)
}.

Section System.
  Context (Q : system).

  Definition length_of_step := (values [] (step_length Q)).[0].
  Definition right_side (x w y : list R) := values [y; w; values [x; w] (held Q)] (dynamics Q).

  Definition successor (x w : list R) : list R :=
    match method Q with
    | Discrete => right_side x w x
    | Euler => euler length_of_step (right_side x w) x
    | RK4 => rk4 length_of_step (right_side x w) x
    end.

  Definition step_defined (x w : list R) : Prop :=
    match method Q with
    | RK4 => holds [x; w] (operations Q) /\
             at_stages (fun y => holds [y; w; values [x; w] (held Q)] (dynamics Q)) length_of_step (right_side x w) x
    | _ => holds [x; w] (operations Q)
    end.

  Definition in_X (x : list R) : Prop := length x = states Q /\ holds [x] (limits Q).
  Definition in_W (w : list R) : Prop := length w = disturbances Q /\ holds [w] (disturbance_box Q).
  Definition centre : list R := values [[]] (disturbance_box Q).

  Fixpoint built_along (x : list polynomial) (h : polynomial) (k : list polynomial) : builder (list polynomial) :=
    match x, k with
    | a :: x, b :: k => move <- multiply h b;; rest <- built_along x h k;; done (add a move :: rest)
    | _, _ => done []
    end.

  Definition built_move (x w : list polynomial) : builder (list polynomial * list fact) :=
    u <- built_values [x; w] (held Q);; lengths <- built_values [] (step_length Q);;
    guards <- built_holds [x; w] (operations Q);;
    let h := nth 0 lengths nought in
    let part n := scale (Exact.inv (Exact.of_Z n)) h in
    let slope y := built_values [y; w; u] (dynamics Q) in
    let stage y := built_holds [y; w; u] (dynamics Q) in
    k1 <- slope x;;
    match method Q with
    | Discrete => done (k1, guards)
    | Euler => y <- built_along x h k1;; done (y, guards)
    | RK4 =>
      x2 <- built_along x (part 2%Z) k1;; k2 <- slope x2;; x3 <- built_along x (part 2%Z) k2;; k3 <- slope x3;;
      x4 <- built_along x h k3;; k4 <- slope x4;; g2 <- stage x2;; g3 <- stage x3;; g4 <- stage x4;;
      y1 <- built_along x (part 6%Z) k1;; y2 <- built_along y1 (part 3%Z) k2;; y3 <- built_along y2 (part 3%Z) k3;;
      y4 <- built_along y3 (part 6%Z) k4;; done (y4, guards ++ g2 ++ g3 ++ g4)
    end.

  Definition built_step (x w : list polynomial) : builder (list polynomial * list fact) :=
    r <- built_move x w;; y <- build_all sealed (fst r);; done (y, snd r).

  Context (z : positive -> R).
  Notation reals := (map (value z)).

  Lemma yields_along h x : forall k, yields z (built_along x h k) (fun y =>
    reals y = along (reals x) (value z h) (reals k)).
  Proof. induction x; intros [|b k]; cbn [built_along]; build; try easy. cbn [map along]. rewrite value_add. congruence.
    Qed.
  Local Hint Resolve yields_along : yields.

  Definition steps_to (x w : list polynomial) (r : list polynomial * list fact) : Prop :=
    reals (fst r) = successor (reals x) (reals w) /\ (Forall (true_of z) (snd r) <-> step_defined (reals x) (reals w)).

  Lemma yields_move x w : yields z (built_move x w) (steps_to x w).
  Proof.
    assert (part : forall n h, value z (scale (Exact.inv (Exact.of_Z n)) h) = value z h / IZR n)
      by (intros; evaluate; apply Rmult_comm).
    unfold built_move, steps_to, successor, step_defined, euler, rk4, at_stages, right_side, length_of_step.
    destruct (method Q); cbv zeta; build; cbn [fst snd map] in *;
      repeat match goal with H : context [value z (scale _ _)] |- _ => rewrite part in H end;
      repeat match goal with H : context [value z (nth _ _ _)] |- _ => rewrite value_nth in H end; clear part;
      repeat match goal with H : reals ?l = _ |- _ => destruct H end;
      (split; [reflexivity | repeat apply facts_app; assumption]).
  Qed.

  Lemma yields_step x w : yields z (built_step x w) (steps_to x w).
  Proof.
    pose proof (fun l => yields_map z _ _ _ l (yields_sealed z)). pose proof (yields_move x w).
    unfold built_step. build. unfold steps_to in *. simpl. intuition congruence.
  Qed.
End System.
#[global] Hint Resolve yields_step : yields.
