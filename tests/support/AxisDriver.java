import gov.lbl.srm.StorageResourceManager.ISRM;
import gov.lbl.srm.StorageResourceManager.SRMServiceLocator;
import java.io.*;
import java.lang.reflect.*;
import java.net.Socket;
import java.net.URL;
import java.nio.charset.StandardCharsets;
import java.security.*;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.*;
import javax.net.ssl.*;
import org.apache.axis.AxisFault;
import org.apache.axis.AxisProperties;
import org.apache.axis.components.net.BooleanHolder;
import org.apache.axis.components.net.SecureSocketFactory;
import org.apache.axis.types.URI;
import org.apache.axis.types.UnsignedLong;

/**
 * Calls an SRM server through generated Axis stubs, once for each line of input, and prints each result as JSON.
 *
 * A line is words: the URL, the key's algorithm, the key, its chain, the trusted CAs and the operation, then the
 * request as "{ name value ... }", "[ value ... ]" and "=text". Keys, certificates and text are in base64.
 */
public class AxisDriver {
    private static final Map<String, SSLContext> CONTEXTS = new HashMap<>();
    private static SSLContext current;

    public static void main(String[] arguments) throws Exception {
        AxisProperties.setProperty("axis.socketSecureFactory", GsiSockets.class.getName());
        SRMServiceLocator service = new SRMServiceLocator();
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            String answer;
            try {
                answer = "{\"result\":" + json(call(service, new ArrayDeque<>(Arrays.asList(line.split(" "))))) + "}";
            } catch (Exception error) {
                Throwable cause = error instanceof InvocationTargetException ? error.getCause() : error;
                String code = cause instanceof AxisFault ? ((AxisFault) cause).getFaultCode().getLocalPart() : "";
                answer = "{\"code\":" + json(code) + ",\"error\":" + json(cause.toString()) + "}";
            }
            System.out.println(answer);
        }
    }

    private static Object call(SRMServiceLocator service, Deque<String> words) throws Exception {
        ISRM port = service.getsrm(new URL(words.pop()));
        ((org.apache.axis.client.Stub) port).setTimeout(120_000);
        current = context(words.pop(), words.pop(), words.pop(), words.pop());
        String operation = words.pop();
        for (Method method : ISRM.class.getMethods()) {
            if (method.getName().equals(operation)) {
                return method.invoke(port, build(method.getParameterTypes()[0], words));
            }
        }
        throw new NoSuchMethodException(operation);
    }

    private static Object build(Class<?> type, Deque<String> words) throws Exception {
        String word = words.pop();
        if (word.startsWith("=")) {
            return scalar(type, new String(bytes(word.substring(1)), StandardCharsets.UTF_8));
        }
        Object bean = type.getConstructor().newInstance();
        if (word.equals("[")) {
            Field field = fields(type).get(0);
            Class<?> itemType = field.getType().getComponentType();
            List<Object> items = new ArrayList<>();
            while (!words.peek().equals("]")) items.add(build(itemType, words));
            field.set(bean, items.toArray((Object[]) Array.newInstance(itemType, 0)));
        } else {
            while (!words.peek().equals("}")) {
                Field field = type.getDeclaredField(words.pop());
                field.setAccessible(true);
                field.set(bean, build(field.getType(), words));
            }
        }
        words.pop();
        return bean;
    }

    private static Object scalar(Class<?> type, String text) throws Exception {
        if (type == String.class) return text;
        if (type == Integer.class || type == int.class) return Integer.valueOf(text);
        if (type == Boolean.class || type == boolean.class) return Boolean.valueOf(text);
        if (type == UnsignedLong.class) return new UnsignedLong(text);
        if (type == URI.class) return new URI(text);
        return type.getMethod("fromString", String.class).invoke(null, text);
    }

    private static String json(Object value) throws Exception {
        if (value == null || value instanceof Number || value instanceof Boolean) return String.valueOf(value);
        if (value instanceof Calendar) return json(((Calendar) value).toInstant().toString());
        StringJoiner parts = new StringJoiner(",");
        if (value instanceof Object[]) {
            for (Object item : (Object[]) value) parts.add(json(item));
            return "[" + parts + "]";
        }
        if (value instanceof String || value instanceof URI || fields(value.getClass()).isEmpty()) {
            StringBuilder text = new StringBuilder("\"");
            for (char c : value.toString().toCharArray()) {
                boolean plain = c >= ' ' && c <= '~' && c != '"' && c != '\\';
                text.append(plain ? String.valueOf(c) : String.format("\\u%04x", (int) c));
            }
            return text + "\"";
        }
        for (Field field : fields(value.getClass())) {
            Object member = field.get(value);
            if (field.getType().isArray()) return member == null ? "[]" : json(member);
            if (member != null) parts.add(json(field.getName()) + ":" + json(member));
        }
        return "{" + parts + "}";
    }

    /** A bean's own fields. An enumeration has none. */
    private static List<Field> fields(Class<?> type) {
        List<Field> found = new ArrayList<>();
        for (Field field : type.getDeclaredFields()) {
            if (!Modifier.isStatic(field.getModifiers()) && !field.getName().startsWith("_")) {
                field.setAccessible(true);
                found.add(field);
            }
        }
        return found;
    }

    private static SSLContext context(String algorithm, String key, String chain, String cas) throws Exception {
        SSLContext context = CONTEXTS.get(chain + cas);
        if (context != null) return context;
        char[] password = "unused".toCharArray();
        KeyStore own = KeyStore.getInstance("JKS");
        own.load(null, null);
        PrivateKey privateKey = KeyFactory.getInstance(algorithm).generatePrivate(new PKCS8EncodedKeySpec(bytes(key)));
        own.setKeyEntry("proxy", privateKey, password, certificates(chain));
        KeyManagerFactory keys = KeyManagerFactory.getInstance("SunX509");
        keys.init(own, password);
        KeyStore trusted = KeyStore.getInstance("JKS");
        trusted.load(null, null);
        for (X509Certificate ca : certificates(cas)) trusted.setCertificateEntry("ca" + trusted.size(), ca);
        TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(trusted);
        context = SSLContext.getInstance("TLS");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        CONTEXTS.put(chain + cas, context);
        return context;
    }

    private static X509Certificate[] certificates(String encoded) throws Exception {
        InputStream stream = new ByteArrayInputStream(bytes(encoded));
        return CertificateFactory.getInstance("X.509").generateCertificates(stream).toArray(new X509Certificate[0]);
    }

    private static byte[] bytes(String encoded) {
        return Base64.getDecoder().decode(encoded);
    }

    /** TLS, then the GSI byte that declines to delegate. */
    public static class GsiSockets implements SecureSocketFactory {
        public GsiSockets(Hashtable<?, ?> attributes) {}

        public Socket create(String host, int port, StringBuffer headers, BooleanHolder fullUrl) throws IOException {
            SSLSocket socket = (SSLSocket) current.getSocketFactory().createSocket(host, port);
            socket.setTcpNoDelay(true);
            socket.setSoTimeout(120_000);
            socket.startHandshake();
            socket.getOutputStream().write('0');
            return socket;
        }
    }
}
